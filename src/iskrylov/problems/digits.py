"""A real data set that needs no download."""

import numpy as np

from iskrylov.core.problem import Problem


def digits(rng: np.random.Generator) -> Problem:
    """The 1797×64 handwritten digits of Alpaydin and Kaynak (UCI), as shipped with scikit-learn. Rank 61.

    Each row is an 8×8 picture, and three of the pixels are always blank. Its own b is the digit that each picture
    shows.

    Reference:
        Alpaydin and Kaynak, "Optical Recognition of Handwritten Digits", UCI Machine Learning Repository (1998).
    """
    from sklearn.datasets import load_digits

    A, labels = load_digits(return_X_y=True)
    return Problem(A, b=labels.astype(float))
