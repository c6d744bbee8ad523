"""Taking in a user's LinearOperator: guarding its products, and finding out from a few of them what it really is."""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import epsilon, squares
from iskrylov.matrices.operator import OperatorMatrix, Product

_MIXTURE = np.array([0.7, -0.3, 0.6])
"""The last probe is this combination of the others, whose images must then combine in the same way."""
_NOISY, _NOT_LINEAR = 100.0, 1e-2
"""A defect above this many ε sets the operator's own ε, and one above this share is an error."""
_NOT_ADJOINT = 1e-5


class _Probes(NamedTuple):
    vectors: np.ndarray
    images: np.ndarray
    size: float
    """The estimate of ‖A‖_F."""
    noise: float


def probed(operator: Any, declared: np.dtype, dtype: np.dtype) -> OperatorMatrix:
    """It makes four products each way. A missing or faulty `rmatvec` is an error only for a method that calls it."""
    m, n = map(int, operator.shape)
    rng, split = np.random.default_rng(0), dtype.kind == "c" and declared.kind != "c"
    forward = _guarded(operator.matvec, "matvec", m, split)
    there = _probe(forward, "matvec", n, dtype, rng)
    noise, fault = there.noise, None
    try:
        if not hasattr(operator, "rmatvec"):
            raise NotImplementedError
        adjoint = _guarded(operator.rmatvec, "rmatvec", n, split)
        back = _probe(adjoint, "rmatvec", m, dtype, rng)
        noise = max(noise, back.noise, _mismatch(there, back))
        with np.errstate(over="ignore"):
            columns2 = squares(back.images).mean(axis=0)
    except NotImplementedError:
        fault = NotApplicable(
            "this method needs products with Aᴴ, and the LinearOperator has no rmatvec; "
            "for a square system, gmres, sgmres and rgmres need none"
        )
    except Exception as error:
        fault = error  # type: ignore[assignment]

    def refuse(y: np.ndarray) -> np.ndarray:
        raise fault or AssertionError

    eps = 2 * noise if noise > _NOISY * epsilon(dtype) else epsilon(dtype)
    matrix = OperatorMatrix((m, n), dtype, forward, refuse if fault else adjoint, there.size, eps)
    matrix.has_adjoint = fault is None
    matrix.data_eps = float(np.finfo(declared).eps) if declared.kind in "fc" else 0.0
    with np.errstate(over="ignore"):
        rows2 = squares(there.images).mean(axis=0)
        matrix.norms2 = rows2, np.full(n, rows2.sum() / n) if fault else columns2
    return matrix


def _guarded(product: Product, name: str, length: int, split: bool) -> Product:
    def apply(v: np.ndarray) -> np.ndarray:
        # Copies both ways, since an operator may work in place, or reuse one buffer.
        out = np.asarray(product(v.copy()))
        if out.dtype.kind == "c" and v.dtype.kind != "c" and not split:
            raise TypeError("the LinearOperator is declared real but returned complex values: give it a complex dtype")
        out = np.array(out, dtype=np.result_type(v, 1j) if out.dtype.kind == "c" else v.dtype).ravel()
        if len(out) != length:
            raise ValueError(f"the LinearOperator's {name} returned {len(out)} entries, not {length}")
        if not np.isfinite(out).all() and norm(v) < 1e10:
            raise ValueError(f"the LinearOperator returned NaN or infinity at entry {np.argmin(np.isfinite(out))}")
        return out

    # An operator that is declared real need not be able to hold a complex vector.
    return (lambda v: apply(v.real) + 1j * apply(v.imag)) if split else apply


def _probe(product: Product, name: str, length: int, dtype: np.dtype, rng: np.random.Generator) -> _Probes:
    shape, mixture = (len(_MIXTURE), length), _MIXTURE
    vectors = rng.standard_normal(shape)
    if dtype.kind == "c":
        vectors, mixture = (vectors + 1j * rng.standard_normal(shape)) / 2**0.5, mixture * [1, 1j, 1]
    vectors = vectors.astype(dtype)
    images = np.array([product(vector) for vector in vectors])
    size = norm(images.ravel()) / len(images) ** 0.5
    defect = norm(product((mixture @ vectors).astype(dtype)) - mixture @ images) / (size or 1.0)
    if defect > _NOT_LINEAR:
        hint = (
            "it may drop imaginary parts, as a real buffer does"
            if dtype.kind == "c"
            else "it may round to integers, add a constant or keep a state"
        )
        raise ValueError(f"the LinearOperator's {name} is not linear: {hint}")
    return _Probes(vectors, images, size, defect)


def _mismatch(there: _Probes, back: _Probes) -> float:
    """How far ⟨Az, y⟩ is from ⟨z, Aᴴy⟩, as a share of its usual size, which is ‖A‖_F."""
    unit = max(there.size, back.size) or 1.0
    gaps = (there.images / unit).conj() @ back.vectors.T - there.vectors.conj() @ (back.images / unit).T
    mismatch = float(np.sqrt(squares(gaps).mean()))
    if mismatch > max(_NOT_ADJOINT, _NOISY * max(there.noise, back.noise, epsilon(gaps.dtype))):
        raise ValueError(
            "the LinearOperator's rmatvec is not the adjoint of its matvec: "
            f"⟨Az, y⟩ and ⟨z, Aᴴy⟩ differ by {mismatch:.1g} of their size"
        )
    return mismatch
