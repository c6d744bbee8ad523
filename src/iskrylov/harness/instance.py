"""A problem that has been built, with each trial's right-hand side."""

import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from iskrylov import registry
from iskrylov.contracts.problem import Problem
from iskrylov.errors import NotApplicable
from iskrylov.harness.fingerprint import fingerprint
from iskrylov.harness.specs import ProblemSpec
from iskrylov.harness.truth import Truth
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.plugin_files import FileName

_GROSS = 5.0, 15.0
"""The range of a gross error, in units of the root mean square of b."""


def matrix_seed(spec: ProblemSpec, seed: int) -> list[int]:
    """From the study's seed and the problem itself: never its label, its place in the file or its folder."""
    options = {key: Path(value).name if key == "path" else value for key, value in spec.options.items()}
    if spec.plugin == "file" and options["row_names"] is None:  # The first release had no such option.
        del options["row_names"]
    name = spec.plugin.attribute if isinstance(spec.plugin, FileName) else registry.name_of(spec.plugin)
    return [seed, int(fingerprint(name, options), 16)]


class Instance:
    """A problem that has been built. Its matrix is the same in every trial."""

    def __init__(self, spec: ProblemSpec, seed: int) -> None:
        self.spec, self._entropy = spec, matrix_seed(spec, seed)
        build = registry.problems.get(spec.plugin) if isinstance(spec.plugin, str) else spec.plugin
        built = build(np.random.default_rng(self._entropy), **spec.options)
        self.problem = built if isinstance(built, Problem) else Problem(built)
        matrix = as_matrix(self.problem.A)
        self.shape, self.dtype = matrix.shape, matrix.dtype
        self.in_memory = isinstance(matrix, StoredMatrix)
        self.entries = int(matrix.entries) if self.in_memory else self.shape[0] * self.shape[1]
        self.A: Any = matrix.public
        """For the harness's own products."""
        if spec.rhs == "own" and self.problem.b is None:
            raise ValueError("it has no right-hand side of its own")
        if self.problem.b is not None and spec.rhs == "own" and np.size(self.problem.b) != self.shape[0]:
            raise ValueError(f"its own b has {np.size(self.problem.b)} entries, but A has {self.shape[0]} rows")
        if spec.truth == "planted" and spec.rhs == "own" and self.problem.x is None:
            raise ValueError("its own b comes with no x, so there is no planted truth")
        if self.problem.x is not None and np.size(self.problem.x) != self.shape[1] and spec.truth == "planted":
            raise ValueError(f"its own x has {np.size(self.problem.x)} entries, but A has {self.shape[1]} columns")
        self._truth = Truth(matrix, self.problem.row_space)
        self._system: tuple[int, np.ndarray, np.ndarray] | None = None

    @cached_property
    def given(self) -> Any:
        """A in the form that the solvers get."""
        if self.spec.form == "operator":
            return scipy.sparse.linalg.aslinearoperator(self.A)
        if self.spec.form == "matrix" or not self.in_memory:
            return self.A if self.in_memory else self.problem.A
        if scipy.sparse.issparse(self.A):
            raise NotApplicable("only a dense matrix can be put on disk")
        # Never opened again by name, which Windows forbids.
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.write(np.ascontiguousarray(self.A).data)
        self._file.flush()
        return np.memmap(self._file, self.dtype, "r", shape=self.shape)

    @property
    def notes(self) -> list[str]:
        """The problem's own, and what of it goes unused."""
        notes, problem, spec = list(self.problem.notes), self.problem, self.spec
        if problem.x is not None and problem.b is not None and spec.rhs != "own":
            notes.append('its own b is not used; rhs = "own" would use it')
        elif problem.x is not None and spec.truth != "planted" and (spec.rhs == "own" or spec.noise or spec.corrupted):
            notes.append('errors are not measured from its own x; truth = "planted" would do so')
        return notes

    def digest(self) -> str:
        """A hash of the content. A matrix that is not in memory is known by a product."""
        content = self.A if self.in_memory else self.A @ np.random.default_rng(0).standard_normal(self.shape[1])
        return fingerprint(content, self.problem.b if self.spec.rhs == "own" else None, self.problem.x)

    def solver_seed(self, trial: int) -> np.random.SeedSequence:
        """The same for every solver in a trial, so that those with the same sketch see the same draws."""
        return np.random.SeedSequence(self._entropy, spawn_key=(trial, 1))

    def system(self, trial: int) -> tuple[np.ndarray, np.ndarray]:
        """b, and the x that errors are measured from."""
        if self._system is None or self._system[0] != trial:
            self._system = trial, *self._make_system(trial)
        return self._system[1:]

    def _make_system(self, trial: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(trial, 0)))
        (m, n), spec = self.shape, self.spec

        def gaussian(length: int) -> np.ndarray:
            return (
                rng.standard_normal(2 * length).view(complex) if self.dtype.kind == "c" else rng.standard_normal(length)
            )

        x = gaussian(n) if self.problem.x is None else np.ravel(self.problem.x)
        if spec.rhs == "own":
            b = np.asarray(self.problem.b).ravel()
        else:
            b = self.A @ x if spec.rhs == "consistent" else gaussian(m)
        if spec.noise:
            noise = gaussian(m)
            b = b + spec.noise * np.linalg.norm(b) / np.linalg.norm(noise) * noise
        if spec.corrupted:
            wrong = rng.choice(m, max(1, round(spec.corrupted * m)), replace=False)
            sizes, signs = rng.uniform(*_GROSS, len(wrong)) * (np.linalg.norm(b) / m**0.5 or 1), gaussian(len(wrong))
            b = b.astype(np.result_type(b, signs))
            b[wrong] += sizes * signs / abs(signs)
        b = b.astype(np.result_type(self.dtype, np.complex64) if b.dtype.kind == "c" else self.dtype)
        if spec.truth == "planted":
            return b, x
        planted = x if spec.rhs == "consistent" and not (spec.noise or spec.corrupted) else None
        return b, self._truth.solution(b, planted)
