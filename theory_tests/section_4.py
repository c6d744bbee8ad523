"""Two procedures of section 4 that the package does not use. They run on numbers and on formal vectors."""

from iskrylov.verify.exact import norm2


def directions_from_a_ring(steps, columns, column_of):
    """Each p_k, where the window is a ring of this many columns, and p_k is stored in the column `column_of(k)`."""
    ring = [None] * columns
    for k, step in enumerate(steps):
        p = step.d - sum(step.d @ old / norm2(old) * old for old in ring if old is not None)
        ring[column_of(k) - 1] = p
        yield p


def printed_column(k, ell):
    return (k + 1) % ell + 1


def randomized_gram_schmidt(ws, S):
    """Left unnormalised, which changes no angle."""
    qs = []
    for w in ws:
        qs.append(w - sum((S.T @ w) @ (S.T @ q) / norm2(S.T @ q) * q for q in qs))
    return qs
