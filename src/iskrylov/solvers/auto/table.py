"""Every stage that a plan can name. A new one is a file in `stages`, and a row here."""

from iskrylov.solvers.auto.stage import Factorization, Iteration
from iskrylov.solvers.auto.stages import (
    active_set,
    amg_cg,
    cg,
    cgmn,
    cholesky,
    laplacian,
    lsqr,
    normal_equations,
    ordering,
    projected_lbfgs,
    prox_sweeps,
    qr,
    sample,
    scaled_lsqr,
    sgmres,
    sketch_precondition,
    small_cgls,
    sparse_cholesky,
    sweeps,
    tiny_qr,
)

ITERATIONS: dict[str, Iteration] = {
    "cgls": small_cgls.STAGE,
    "sgmres": sgmres.STAGE,
    "is-krylov": sweeps.STAGE,
    "cgmn": cgmn.STAGE,
    "scaled rows": scaled_lsqr.ROWS,
    "scaled columns": scaled_lsqr.COLUMNS,
    "lsqr-compiled": lsqr.STAGE,
    "pivoted-cholesky-cg": cg.PIVOTED,
    "cg": cg.STAGE,
    "is-krylov with a prox": prox_sweeps.STAGE,
    "projected-lbfgs": projected_lbfgs.STAGE,
}
"""In order of preference. The last for each objective suits every system, and needs the least memory."""

FACTORIZATIONS: dict[str, Factorization] = {
    "tiny qr": tiny_qr.STAGE,
    "sample": sample.STAGE,
    "laplacian": laplacian.STAGE,
    "normal-equations": normal_equations.STAGE,
    "sparse-cholesky": sparse_cholesky.STAGE,
    "ordering": ordering.OF_GRAM_MATRIX,
    "qr": qr.STAGE,
    "sketch-precondition": sketch_precondition.STAGE,
    "amg-cg": amg_cg.STAGE,
    "cholesky": cholesky.STAGE,
    "band of A": ordering.BAND,
    "ordering of A": ordering.OF_DEFINITE_MATRIX,
    "qr of a definite A": qr.FOR_DEFINITE,
    "qr with a prox": qr.WITH_A_PROX,
    "active-set": active_set.STAGE,
    "qr within bounds": qr.WITHIN_BOUNDS,
}
