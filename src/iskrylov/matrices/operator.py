"""A matrix known only by its products."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix

Product = Callable[[np.ndarray], np.ndarray]


class OperatorMatrix(Matrix):
    """Its norm is estimated from products with a few fixed sign vectors, unless it is given."""

    storage = "operator"
    kind = "a LinearOperator"
    fused_passes = 2

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: np.dtype,
        forward: Product,
        adjoint: Product,
        frobenius: float | None = None,
    ) -> None:
        self.shape, self.dtype = shape, dtype
        self._forward, self._adjoint = forward, adjoint
        self.entries = 10.0 * (shape[0] + shape[1])
        if frobenius is None:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, shape[1]))
            # Unequal sizes keep a tiny structured matrix from annihilating all three.
            signs *= np.linspace(0.9, 1.1, shape[1])
            frobenius = norm(np.array([norm(self.matvec(probe.astype(dtype))) for probe in signs])) / 3**0.5
        self.frobenius = frobenius

    @property
    def public(self) -> Any:
        return self.as_operator()

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return _checked(self._forward, x)

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        try:
            return _checked(self._adjoint, y)
        except NotImplementedError as error:
            raise NotApplicable(
                "this method needs products with Aᴴ, and the LinearOperator has no rmatvec; "
                "for a square system, gmres, sgmres and rgmres need none"
            ) from error

    def has_adjoint(self) -> bool:
        try:
            self.rmatvec(np.zeros(self.shape[0], self.dtype))
        except NotApplicable:
            return False
        return True

    def scaled(self, factor: float) -> "OperatorMatrix":
        return OperatorMatrix(
            self.shape,
            self.dtype,
            lambda x: factor * self.matvec(x),
            lambda y: factor * self.rmatvec(y),
            factor * self.frobenius,
        )


def _checked(product: Product, v: np.ndarray) -> np.ndarray:
    out = np.asarray(product(v))
    if out.dtype.kind == "c" and v.dtype.kind != "c":
        raise TypeError("the LinearOperator is declared real but returned complex values: give it a complex dtype")
    # A copy, since an operator may return its argument or reuse one buffer.
    out = np.array(out, dtype=v.dtype).ravel()
    if not np.isfinite(out).all() and norm(np.ascontiguousarray(v)) < 1e10:
        raise ValueError(f"the LinearOperator returned NaN or infinity at entry {np.argmin(np.isfinite(out))}")
    return out
