"""The sampler for a compiled row rule."""

from time import perf_counter

import numpy as np

from iskrylov.family.kernels.rule_loop import CHOICES, Inputs, run_rule
from iskrylov.family.kernels.step import Run
from iskrylov.family.residual_updates import ResidualUpdates
from iskrylov.family.rule import RowRule
from iskrylov.family.rule_compiler import compiled_entry
from iskrylov.family.samplers.base import blocks_of
from iskrylov.family.state import State, outside
from iskrylov.kernels.pauses import YieldAt
from iskrylov.matrices.base import read_only
from iskrylov.matrices.stored import StoredMatrix

_LEAST_ROOM = 4096
"""A rule may choose this many rows at once, or 2m if that is more."""
_FIRST_CHOICES = 64
_MOST_CHOICES = 2**30
_SECONDS_PER_CALL = 0.05
"""Only a clock can tell what a rule costs. It decides when Python looks for Ctrl-C, and nothing else."""


class Ruled:
    """The rule sees the very arrays that `state` would show to Python. Its `x` may have the residual behind it."""

    def __init__(
        self,
        matrix: StoredMatrix,
        b: np.ndarray,
        x: np.ndarray,
        rule: RowRule,
        rng: np.random.Generator,
        slots: int,
        linear: bool,
    ) -> None:
        from iskrylov.family.kernels.rule_state import addresses

        m, n = matrix.shape
        room = max(2 * m, _LEAST_ROOM)
        self._updates = ResidualUpdates(matrix, slots, wanted=rule._reads_residual and linear and len(x) == n)
        if self._updates.carries:
            self.x = np.concatenate([x, b])
            r = self.x[n:]
        else:
            self.x = x
            r = np.empty(m if rule._reads_residual else 0, matrix.dtype)
        self._maintained = self._updates.begin(r)
        self._blocks = blocks_of(matrix, b, room)
        self._state = state = State(matrix, b, self.x[:n], rng)
        arrays = state._b, state.x, read_only(r), state.row_norms, *state._table, addresses(rng)
        self._inputs = Inputs(
            matrix.rows,
            *arrays,
            counts=np.zeros(2, np.int64),
            chosen=np.empty(room, np.uint32),
            read_in=np.full(m, -1, np.int64),
        )
        self._name = type(rule).__name__
        self._address, self._code = compiled_entry(rule, self._inputs)
        self._most = _FIRST_CHOICES

    def __call__(self, run: Run, yield_at: YieldAt) -> None:
        from iskrylov.family.kernels.rule_state import OUTSIDE

        while True:
            began = perf_counter()
            rows = run.state["rows"][0]
            most = int(max(1, min(self._most, self._updates.waiting)))
            try:
                outcome = run_rule(run, self._blocks, self._inputs, self._address, self._maintained, most, yield_at)
            except IndexError as error:
                raise ValueError(
                    f"the rule {self._name} used an index out of range; compile=False shows where"
                ) from error
            self._most = min(_MOST_CHOICES, int(most * min(64.0, _SECONDS_PER_CALL / (perf_counter() - began + 1e-9))))
            self._maintained = self._updates.improve(
                self._maintained, run.state["rows"][0] - rows, self._inputs.counts[CHOICES]
            )
            if outcome > 0:
                return
            if outcome == OUTSIDE:
                raise outside(len(self._blocks.b))
            if outcome < 0:
                raise ValueError(f"the rule {self._name} chose more than {len(self._inputs.chosen)} rows at once")
