"""The advanced tier of the plugin contract. With the names in `iskrylov`, it is all that our own methods use.

docs/toolkit.md introduces each name.
"""

from iskrylov.compat import Pace
from iskrylov.contracts.lookup import describe_sketch, make_sketch
from iskrylov.contracts.objective import Check
from iskrylov.contracts.rows import RowSketch
from iskrylov.contracts.scaled_problem import shifted
from iskrylov.contracts.sketch import checked_draw, explicit
from iskrylov.contracts.step import Remark, Steps
from iskrylov.contracts.task import Outcome, traits
from iskrylov.engines.family import FamilyRun, checked_memory
from iskrylov.engines.geometries import EnergyNorm, Geometry, Shrinkage
from iskrylov.engines.linear_objective import LinearObjective
from iskrylov.engines.lsqr import FLAT, LsqrRun
from iskrylov.engines.orthogonal import Orthogonal
from iskrylov.engines.trend import Trend
from iskrylov.errors import flag, one_of, real_number, require_memory, whole_number
from iskrylov.kernels.compilation import kernel
from iskrylov.kernels.loop import YieldAt
from iskrylov.kernels.projections import project_row, project_rows
from iskrylov.kernels.rows import add as add_row
from iskrylov.kernels.rows import dot as dot_row
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.balance import powers_of_two
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.damped import DampedMatrix
from iskrylov.matrices.gram import gram
from iskrylov.matrices.layout import Plan, even_bounds
from iskrylov.matrices.operator import OperatorMatrix
from iskrylov.matrices.preconditioner import Preconditioner
from iskrylov.matrices.row_stream import RowStream
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.matrices.threads import interruptible

__all__ = sorted(name for name in dir() if not name.startswith("_"))
