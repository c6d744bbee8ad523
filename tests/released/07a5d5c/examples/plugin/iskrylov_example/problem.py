import numpy as np

import iskrylov


def chebyshev(rng: np.random.Generator, *, points: int = 500, degree: int = 20) -> iskrylov.Problem:
    """Recover a polynomial's Chebyshev coefficients from its values at random points."""
    return iskrylov.Problem(np.polynomial.chebyshev.chebvander(rng.uniform(-1, 1, points), degree))
