"""The loop that calls a user's compiled rule. It knows the rule by its address alone, and so stays cached."""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.loop import aim, arrange, is_due
from iskrylov.family.kernels.maintained_residual import MaintainedResidual, add_image, refresh, watch
from iskrylov.family.kernels.step import Run, step
from iskrylov.kernels.compilation import inlined, intrinsic, kernel
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.rows import Rows
from iskrylov.kernels.vectors import norm2

CHOICES, READS = 0, 1


class Inputs(NamedTuple):
    """All that the state of a rule is made from."""

    A: Rows
    b: np.ndarray
    x: np.ndarray
    residual: np.ndarray
    row_norms: np.ndarray
    thresholds: np.ndarray
    aliases: np.ndarray
    generator: np.ndarray
    """The addresses of a NumPy generator's parts."""
    counts: np.ndarray
    """The CHOICES made, and the rows that the rule READS by itself."""
    chosen: np.ndarray
    """Receives its rows, checked."""
    read_in: np.ndarray
    """For each row, the number of the last choice in which the rule read it; or −1."""


@intrinsic
def _pointer_to(typing_context: Any, value: Any) -> Any:
    """A copy on the stack. Passing it whole would cost as much as a short step."""
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


@intrinsic
def _call(typing_context: Any, address: Any, pointer: Any) -> Any:
    """Call an int64(voidptr) by numba's own convention, which carries exceptions."""
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, takes = context.call_conv, (types.voidptr,)
        function = builder.inttoptr(arguments[0], convention.get_function_type(types.int64, takes).as_pointer())
        status, count = convention.call_function(builder, function, types.int64, takes, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return count

    return types.int64(address, pointer), generate


@inlined
def _already_read(inputs: Inputs, rows: np.ndarray) -> int:
    """How many of the chosen rows the rule has just read. Finding a residual and moving along the row is one read."""
    count = 0
    for row in rows:
        if inputs.read_in[row] == inputs.counts[CHOICES]:
            inputs.read_in[row] = -1
            count += 1
    return count


@kernel
def run_rule(
    run: Run, blocks: Blocks, inputs: Inputs, rule: int, maintained: MaintainedResidual, most: int, yield_at: YieldAt
) -> int:
    """Choose rows and step, at most `most` times. `maintained.r` is `inputs.residual`, or empty if unwanted.

    Return 1 if a pause is due, 0 if not, and the rule's own negative code if its choice was unusable.
    """
    state, counts, pointer, m = run.state[0], maintained.counts[0], _pointer_to(inputs), len(maintained.r)
    zero: Any = np.int64(0)  # A literal would make numba compile its callees twice.
    for _ in range(most):
        reads = 0.0
        if m:
            reads = refresh(run, inputs.A, inputs.b, maintained)
            state.seen2 = norm2(maintained.r, m)
        count = _call(rule, pointer)
        if count < 0:
            return count
        rows = inputs.chosen[:count]
        direction, listed = aim(run, blocks, zero, rows), zero
        if maintained.carried:
            watch(run, blocks, rows, maintained)
            reads += add_image(run, blocks, rows, maintained)
        else:
            listed = arrange(run, blocks, rows)
        if inputs.counts[READS]:
            reads += inputs.counts[READS] - _already_read(inputs, rows)
        inputs.counts[CHOICES] += 1
        inputs.counts[READS] = 0
        counts.chosen += count
        state.work += reads * blocks.row_length + m
        whole = int(counts.rows + reads)
        state.rows += whole
        counts.rows += reads - whole
        step(run, direction, listed)
        if maintained.carried:
            state.estimate2 = norm2(maintained.r, m)
        counts.moves += state.nulls == 0
        counts.drifted |= state.nulls > 0 and counts.moves > 0
        if is_due(state, yield_at):
            return 1
    return 0
