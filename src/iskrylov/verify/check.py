"""Trying a solver or a sketch against its contract, on small systems, smallest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov import registry
from iskrylov.api.call import find_solver, make_call
from iskrylov.api.dispatch import run_call
from iskrylov.core.integrity import InputsChanged
from iskrylov.core.problem import Problem
from iskrylov.core.result import Result
from iskrylov.errors import NotApplicable, suggestion
from iskrylov.family.sketch import explicit, is_sketch
from iskrylov.lookup import declared_objectives, make_objective, make_sketch, objective_name
from iskrylov.objectives.nearest import Nearest
from iskrylov.plugin_files import FileName, names_a_file
from iskrylov.verify.frequencies import disagreement
from iskrylov.verify.reads import unreported_reads

_SHAPES = [(1, 1, 1), (2, 2, 2), (3, 1, 1), (1, 3, 1), (3, 2, 2), (2, 3, 2), (3, 3, 2), (5, 3, 2), (6, 6, 6)]
_SHAPES += [(12, 5, 5), (5, 12, 4)]
"""m, n and the rank."""
_MAXITER = 50_000


@dataclass(frozen=True)
class Case:
    """A small consistent system; or an objective's example, whose `posed` has that objective and its solution."""

    A: np.ndarray
    b: np.ndarray
    x0: np.ndarray
    sparse: bool
    posed: Problem | None = None

    @property
    def solution(self) -> Any:
        """By default, the one nearest to x₀."""
        return self.posed.x if self.posed else self.x0 + np.linalg.pinv(self.A, 1e-10) @ (self.b - self.A @ self.x0)

    def error(self, x: np.ndarray) -> float:
        """The distance from the solution, as the objective sees it."""
        if self.posed:
            return 0.0 if self.posed.x is None else self.posed.objective.error(x, self.posed) ** 0.5
        return float(np.linalg.norm(x - self.solution))

    def solve(self, A: Any, b: np.ndarray, x0: np.ndarray, method: Any, options: Any, **given: Any) -> Result:
        """From the seed 0."""
        objective, data = (self.posed.objective, self.posed.data) if self.posed else (Nearest(), None)
        return run_call(make_call(method, options, objective, {"rng": 0, **given}, data), A, b, x0, None)

    def matrix(self) -> Any:
        """A fresh copy of A, in this case's storage."""
        return scipy.sparse.csr_array(self.A) if self.sparse else self.A.copy()

    def __str__(self) -> str:
        A, b, x0 = (
            (array.astype(int) if (array == array.real // 1).all() else array).tolist()
            for array in (self.A, self.b, self.x0)
        )
        return f"A = {A}{' as CSR' * self.sparse}\nb = {b}\nx0 = {x0}\nrng = 0"


@dataclass(frozen=True)
class Finding:
    """The outcome for one clause of the contract."""

    clause: str
    outcome: str
    """"ok", "FAILED" or "skipped"."""
    detail: str = ""
    case: Case | None = None


Clause = Callable[[Case], str | None]


def check(name: str) -> list[Finding]:
    """Try the solver or the sketch of this name; both, if it names both."""
    is_solver, has_draws = name in registry.solvers.names(), name in registry.sketches.names()
    if not (is_solver or has_draws):
        if not names_a_file(name):
            known = registry.solvers.names() + registry.sketches.names()
            raise ValueError(f"there is no solver or sketch named {name!r}: {suggestion(name, known)}")
        name = FileName.read(name)
        has_draws = not name.is_matlab and is_sketch(registry.sketches.get(name))
        is_solver = not has_draws
    findings = []
    if is_solver:
        solver = find_solver(name)
        registry.with_defaults(f"the solver {name!r}", solver, {}, 1)
        # One that declares none is not held to least squares, which it may never have meant to solve.
        for declared in declared_objectives(solver) if hasattr(solver, "objectives") else ["nearest"]:
            findings += _for_objective(name, solver, declared)
    if has_draws:
        factory = registry.sketches.get(name)
        sketch = make_sketch(name, 2 if callable(factory) and "block_size" in registry.parameters(factory)[0] else None)
        clauses = _clauses("is-krylov", {"sketch": sketch, "memory": 3}, monotone=True)
        findings += _try({"E[SSᵀ] is definite": lambda case: _definite(sketch, case), **clauses})
        distinct = (case for case in _cases() if not (case.sparse or case.x0.any()))
        findings.append(
            _first_failure("draws agree with outcomes", lambda case: disagreement(sketch, case.A), distinct)
        )
    return findings


def _for_objective(name: str, solver: Callable[..., Any], declared: Any) -> list[Finding]:
    label, monotone = objective_name(declared), getattr(solver, "monotone", False)
    if label == "nearest":
        return [*_try(_clauses(name, {}, monotone)), _passes(solver)]
    try:
        objective = make_objective(declared)
    except (ValueError, TypeError) as error:
        return [Finding(label, "skipped", str(error))]
    if not (cases := list(_examples(objective))):
        return [Finding(label, "skipped", "this objective defines no examples to try it on")]
    clauses = _clauses(name, {}, monotone and not getattr(objective, "plateaus", False))
    return _try({f"{label}: {clause}": test for clause, test in clauses.items()}, cases)


def _examples(objective: Any) -> Iterator[Case]:
    for given in objective.examples(np.random.default_rng(0)):
        A, b = np.asarray(given.A), np.asarray(given.b)
        shape = (A.shape[1], *b.shape[1:]) if given.x is None else np.shape(given.x)
        x0 = np.zeros(shape) if given.x0 is None else np.asarray(given.x0)
        posed = replace(given, A=A, b=b, x0=x0, objective=objective)
        yield Case(A, b, x0, False, replace(posed, x=objective.solution(posed)))


def _passes(solver: Callable[..., Any]) -> Finding:
    clause = "passes count what is read"
    try:
        with np.errstate(all="ignore"):
            fault, ran = unreported_reads(solver)
    except NotApplicable as error:
        return Finding(clause, "skipped", str(error))
    except Exception as error:
        return Finding(clause, "FAILED", f"it raised {type(error).__name__}: {error}")
    return Finding(clause, "FAILED", fault) if fault else Finding(clause, "ok", f"{ran} systems")


def _cases() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for m, n, rank in _SHAPES:
        while True:
            A = rng.integers(-2, 3, (m, rank)) @ rng.integers(-2, 3, (rank, n)) + 5 * np.eye(m, n) * (rank == min(m, n))
            sigma, x = np.linalg.svd(A, compute_uv=False), rng.integers(-4, 5, n)
            if sigma[rank - 1] > 0.15 * sigma[0] and A.any(axis=1).all() and (A @ x).any():
                break
        for sparse, x0 in ((False, np.zeros(n)), (False, x + rng.integers(1, 4, n) * 1.0), (True, np.zeros(n))):
            yield Case(A, A @ x, x0, sparse)
        if (m, n) == (3, 2):
            yield Case(np.insert(A, 1, 0, axis=0), np.insert(A @ x, 1, 0), np.zeros(n), False)


def _try(clauses: dict[str, Clause | None], cases: list[Case] | None = None) -> list[Finding]:
    return [
        _first_failure(name, clause, iter(cases or _cases())) if clause else Finding(name, "skipped", "not claimed")
        for name, clause in clauses.items()
    ]


def _first_failure(name: str, clause: Clause, cases: Iterator[Case]) -> Finding:
    ran, reason = 0, ""
    for case in cases:
        try:
            with np.errstate(all="ignore"):
                fault = clause(case)
        except NotApplicable as error:
            reason = str(error)
            continue
        except Exception as error:
            fault = f"it raised {type(error).__name__}: {error}"
        if fault:
            return Finding(name, "FAILED", fault, case)
        ran += 1
    return Finding(name, "ok", f"{ran} systems") if ran else Finding(name, "skipped", reason)


def _clauses(method: str, options: dict[str, Any], monotone: bool) -> dict[str, Clause | None]:
    nearest = getattr(find_solver(method), "minimum_norm", True)

    def run(case: Case, **more: Any) -> Result:
        given = {"rtol": 1e-10, "maxiter": _MAXITER, **more}
        return case.solve(case.matrix(), case.b, case.x0, method, options, **given)

    def right(case: Case) -> str | None:
        if not (nearest or case.posed) and np.linalg.matrix_rank(case.A) < case.A.shape[1]:
            raise NotApplicable("it does not claim the solution nearest to x0")
        result = run(case)
        if not result.converged:
            return f"it ended as {result.status}, with a residual of {result.residual_norm:.2g}"
        if not case.error(result.x) <= 1e-6 * len(case.x0) ** 0.5:
            which = "" if case.posed else " nearest to x0"
            return f"it gave {result.x.round(4).tolist()}; the solution{which} is {case.solution.round(4).tolist()}"
        return None

    def falling(case: Case) -> str | None:
        iterates = [case.x0]
        run(case, callback=iterates.append, maxiter=200)
        for k, (before, after) in enumerate(pairwise(map(case.error, iterates)), 1):
            if not after <= before + 1e-10:
                return f"the error rose from {before:.3g} to {after:.3g} at iteration {k}"
        return None

    def repeatable(case: Case) -> str | None:
        for maxiter in (2, 20):
            first, *others = (run(case, maxiter=maxiter).x for _ in range(3))
            if not all(np.array_equal(first, other, equal_nan=True) for other in others):
                return "two runs from one seed differ: take all randomness from the rng given, and keep no state"
        return None

    def untouched(case: Case) -> str | None:
        A, b, x0 = case.matrix(), case.b.copy(), case.x0.copy()
        try:
            case.solve(A, b, x0, method, options, maxiter=20)
        except InputsChanged as error:
            return f"it changed {' and '.join(error.names)}"
        except ValueError as error:
            if "read-only" in str(error):
                return "it tried to write to A or b"
            raise
        same = np.array_equal(A.toarray() if case.sparse else A, case.A) and np.array_equal(b, case.b)
        return None if same and np.array_equal(x0, case.x0) else "it changed A, b or x0"

    return {
        "right answers": right,
        "the error never rises": falling if monotone else None,
        "one seed, one result": repeatable,
        "inputs untouched": untouched,
    }


def _definite(sketch: Any, case: Case) -> str | None:
    """On the rows that are not empty; the others can never matter."""
    m, seen = len(case.A), case.A.any(axis=1)
    draws = [explicit(S, m)[seen] for S in islice(sketch.draws(case.matrix(), np.random.default_rng(0)), 1000)]
    if len(draws) < 1000:
        return f"it stopped after {len(draws)} draws"
    values, vectors = np.linalg.eigh(sum(S @ S.conj().T for S in draws))
    if values[0] > 1e-9 * values[-1]:
        return None
    return f"in 1000 draws, no S saw the residual {vectors[:, 0].round(3).tolist()}"
