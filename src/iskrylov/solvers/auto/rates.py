"""The machine, as the plan sees it. Each stage counts its own flops and bytes, and these rates turn them into time.

They are for one modern core, in real double precision. Nothing is timed during a solve, so a seed fixes each choice.
`nox -s benchmarks -- rates` measures each of them, and the benchmark `regret` how well the resulting plans do.
"""

# Nanoseconds for one flop.
PRODUCT_FLOP = 0.02  # In a product of dense matrices.
CHOLESKY_FLOP = 0.024  # In a dense Cholesky factorization.
QR_FLOP = 0.04  # In Householder QR.
PIVOTED_QR_FLOP = 0.15  # In the same with column pivoting, half of whose work is on vectors.
SUPERNODAL_FLOP = 0.02  # In the dense blocks of a large sparse Cholesky factorization.
BAND_FLOP = 0.15  # In the Cholesky factorization of a narrow band.
SPARSE_FLOP = 1.0  # In a product of sparse matrices, where a multiply-add counts as one.

# Nanoseconds for one byte.
DENSE_PASS_BYTE = 0.04375  # Of a dense A, in a pass that multiplies by both A and Aᴴ.
SPARSE_PASS_BYTE = 0.4 / 3  # Of a sparse A, likewise.
MEMORY_BYTE = 0.25  # Copied, or otherwise brought from main memory for a single use.

# Nanoseconds for one of these.
CALL = 8e3  # A step of a solver that goes through the interpreter.
ORDERING_VISIT = 10.0  # An entry of a list that the minimum-degree ordering looks at.
SUPERNODAL_ENTRY = 15.0  # An entry of a sparse factor: to find its place, and to gather its updates.
MULTIGRID_ENTRY = 130.0  # An entry of A, in building the levels of multigrid.

COMPLEX = 3
"""How many times as long complex arithmetic takes."""

DENSE_ENTRY_BYTES = 8
SPARSE_ENTRY_BYTES = 12
"""A value and its index."""


def to_copy(entries: float) -> float:
    """The nanoseconds to move this many dense entries through main memory."""
    return entries * DENSE_ENTRY_BYTES * MEMORY_BYTE


def to_copy_sparse(entries: float) -> float:
    """The same for sparse entries."""
    return entries * SPARSE_ENTRY_BYTES * MEMORY_BYTE
