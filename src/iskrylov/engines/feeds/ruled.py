"""The feed for a compiled row rule."""

from time import perf_counter

import numpy as np

from iskrylov.contracts.rule import RowRule
from iskrylov.contracts.state import State, outside
from iskrylov.engines.feeds.base import blocks_of
from iskrylov.engines.rule_compiler import compiled_entry
from iskrylov.kernels.loop import Pace
from iskrylov.kernels.rule_loop import Inputs, run_rule
from iskrylov.kernels.step import Run
from iskrylov.matrices.base import read_only
from iskrylov.matrices.stored import StoredMatrix

_LEAST_ROOM = 4096
"""A rule may choose this many rows at once, or 2m if that is more."""
_FIRST_CHOICES, _SECONDS_PER_CALL = 64, 0.05
"""Only a clock can tell what a rule costs. It decides when Python looks for Ctrl-C, and nothing else."""


class Ruled:
    """The rule sees the very arrays that `state` would show to Python."""

    def __init__(self, matrix: StoredMatrix, b: np.ndarray, rule: RowRule, state: State) -> None:
        from iskrylov.kernels.rule_state import addresses

        room = max(2 * len(b), _LEAST_ROOM)
        self._state, self._blocks = state, blocks_of(matrix, b, room)
        self._residual = np.empty(len(b) if rule._reads_residual else 0, matrix.dtype)
        arrays = state._b, state.x, read_only(self._residual), state.row_norms, *state._table, addresses(state.rng)
        self._inputs = Inputs(matrix.rows, *arrays, np.zeros(2, np.int64), np.empty(room, np.uint32))
        self._name = type(rule).__name__
        self._address, self._code = compiled_entry(rule, self._inputs)
        self._most = _FIRST_CHOICES

    def __call__(self, run: Run, pace: Pace) -> None:
        from iskrylov.kernels.rule_state import OUTSIDE

        while True:
            began = perf_counter()
            try:
                outcome = run_rule(run, self._blocks, self._inputs, self._address, self._residual, self._most, pace)
            except IndexError as error:
                raise ValueError(
                    f"the rule {self._name} used an index out of range; compile=False shows where"
                ) from error
            if outcome > 0:
                return
            if outcome == OUTSIDE:
                raise outside(len(self._blocks.b))
            if outcome < 0:
                raise ValueError(f"the rule {self._name} chose more than {len(self._inputs.chosen)} rows at once")
            self._most = max(1, int(self._most * min(64.0, _SECONDS_PER_CALL / (perf_counter() - began + 1e-9))))
