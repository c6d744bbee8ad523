import iskrylov


@iskrylov.row_rule
def two_choices(state: iskrylov.State) -> int:
    """The farther of two rows drawn by their squared norms."""
    i = state.random_row()
    j = state.random_row()
    distance_to_i = abs(state.residual_of(i)) / state.row_norms[i]
    distance_to_j = abs(state.residual_of(j)) / state.row_norms[j]
    return i if distance_to_i >= distance_to_j else j
