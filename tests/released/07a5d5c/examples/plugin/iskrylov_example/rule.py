import iskrylov


@iskrylov.row_rule
def two_choices(state: iskrylov.State) -> int:
    """The farther of two rows drawn by their squared norms."""
    i, j = state.random_row(), state.random_row()
    return i if abs(state.residual_of(i)) / state.row_norms[i] >= abs(state.residual_of(j)) / state.row_norms[j] else j
