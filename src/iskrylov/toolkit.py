"""The advanced tier of the plugin contract. With the names in `iskrylov`, it is all that our own methods use.

docs/toolkit.md introduces each name.
"""

from iskrylov.compat import Pace, Remark
from iskrylov.core import notes
from iskrylov.core.bounded_objective import BoundedObjective
from iskrylov.core.distance import uncertain_residual
from iskrylov.core.dual_newton import dual_newton
from iskrylov.core.geometry import Geometry, ProxGeometry
from iskrylov.core.limits import default_passes
from iskrylov.core.linear_objective import LinearObjective
from iskrylov.core.method import traits
from iskrylov.core.notes import Steps
from iskrylov.core.objective import Check
from iskrylov.core.reformulations import (
    Correction,
    Damping,
    DiagonalScaling,
    Normalisation,
    Preconditioning,
    Reformulation,
    System,
    reformulate,
    shifted,
)
from iskrylov.core.right_norm import nearest_under
from iskrylov.core.rounds import in_rounds
from iskrylov.core.stopping import Iterate
from iskrylov.core.task import Outcome
from iskrylov.core.tuning_range import TuningRange
from iskrylov.errors import flag, one_of, real_number, require_memory, whole_number
from iskrylov.family.geometries import Clipping, EnergyNorm, Shrinkage
from iskrylov.family.proximal_objective import ProximalObjective
from iskrylov.family.rows import RowSketch
from iskrylov.family.run import FamilyRun, checked_memory
from iskrylov.family.sketch import checked_draw, explicit, flops_to_apply
from iskrylov.kernels.compilation import helper, kernel
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.projections import project_row, project_rows, project_rows_within
from iskrylov.kernels.rows import add as add_row
from iskrylov.kernels.rows import dot as dot_row
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.bounds import Bounds
from iskrylov.linalg.decrease import Decrease
from iskrylov.linalg.flops import FlopCounter, qr_flops, svd_flops
from iskrylov.linalg.lsqr import FLAT, LsqrRun, lsqr_flops
from iskrylov.linalg.orthogonal import Orthogonal, Solution
from iskrylov.linalg.projected_lbfgs import ProjectedLbfgsRun
from iskrylov.linalg.trend import Trend
from iskrylov.lookup import describe_sketch, make_sketch
from iskrylov.matrices.balance import powers_of_two
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.damped import DampedMatrix
from iskrylov.matrices.gram import gram, gram_flops
from iskrylov.matrices.layout import Plan, even_bounds
from iskrylov.matrices.operator import OperatorMatrix
from iskrylov.matrices.preconditioner import Preconditioner
from iskrylov.matrices.row_stream import RowStream
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.matrices.threads import in_parallel, interruptible

__all__ = sorted(name for name in dir() if not name.startswith("_"))
