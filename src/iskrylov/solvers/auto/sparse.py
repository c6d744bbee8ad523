"""`auto` for a sparse solution."""

from iskrylov import Task
from iskrylov.sketches.identity import Identity
from iskrylov.sketches.sweep import Sweep
from iskrylov.solvers.family import start
from iskrylov.toolkit import Remark, Steps, traits


@traits(any_units=True)
def auto_sparse(task: Task) -> Steps:
    """IS-Krylov with the line search. Sweeps do not mind the units of the rows."""
    sketch = ("identity", Identity()) if task.matrix.storage == "operator" else ("sweep", Sweep(30))
    yield Remark(stage="is-krylov", method="is-krylov")
    yield from start(task, sketch, None, 16, True, line_search=True)
