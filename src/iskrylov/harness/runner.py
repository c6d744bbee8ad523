"""Running a study: which trials are still needed, and who runs them."""

import queue
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import msgspec
import xarray

from iskrylov import registry
from iskrylov.api import resolve_solver
from iskrylov.errors import whole_number
from iskrylov.harness.cluster import remote_workers
from iskrylov.harness.fingerprint import fingerprint, numerical_core, plugin_identity
from iskrylov.harness.instance import matrix_seed
from iskrylov.harness.journal import Journal, open_journal
from iskrylov.harness.progress import ProgressBar
from iskrylov.harness.records import Record
from iskrylov.harness.results import FAILURES, RESULTS_FILE, build_results, save_results
from iskrylov.harness.specs import SolverSpec, Study
from iskrylov.harness.study import load_study
from iskrylov.harness.trial import Request
from iskrylov.harness.worker import Worker


def run_study(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    trials: int | None = None,
    quick: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> xarray.Dataset:
    """Run a study and return its results.

    Args:
        study: A built-in name, a TOML file, or a mapping of the same shape, in which a plugin may be an object.
        out: A folder for results.h5, report.html and the journal. Trials already there are not run again.
            With None, nothing is kept.
        trials: Overrides the study's number of trials.
        quick: Run the study's reduced form.
        jobs: How many processes run trials at once.
        scheduler: The address of a dask.distributed scheduler, to run on in place of local processes.

    Returns:
        An xarray Dataset, with variables such as `iterations` and `seconds` over problem, solver and trial.

    >>> iskrylov.run_study({"trials": 1, "problems": ["synthetic"], "solvers": ["lsqr"]})["status"].item()
    'converged'
    """
    loaded = load_study(study, quick=quick, trials=trials)
    if out is not None:
        return run_into(loaded, Path(out), jobs, scheduler)
    with tempfile.TemporaryDirectory() as scratch:
        return run_into(loaded, Path(scratch), jobs, scheduler, keep=False)


def run_into(study: Study, folder: Path, jobs: int, scheduler: str | None, keep: bool = True) -> xarray.Dataset:
    """Run what the folder's journal lacks; with `keep`, write the results and the report there."""
    jobs = whole_number("jobs", jobs)
    if scheduler is not None and jobs != 1:
        raise ValueError("give jobs or a scheduler, not both: a cluster sets its own size")
    settings = study.settings
    with open_journal(folder, study) as journal:
        with ExitStack() as stack:
            bar = stack.enter_context(ProgressBar(len(study.problems) * len(study.solvers) * settings.trials))
            workers: list[Any]
            if scheduler is None:
                workers = [stack.enter_context(closing(Worker(settings.threads, bar.compiling))) for _ in range(jobs)]
            else:
                workers = stack.enter_context(remote_workers(scheduler, settings.threads))
            schedule = _Schedule(study, journal)
            schedule.run(workers, bar)
        results = build_results(study, schedule.descriptions, schedule.records)
        if keep:
            from iskrylov.harness.report.page import REPORT_FILE, write_report

            save_results(results, folder / RESULTS_FILE)
            write_report(results, folder / REPORT_FILE)
    return results


class _Schedule:
    """A thread for each worker takes whole trials, so that the solvers of one trial run side by side."""

    def __init__(self, study: Study, journal: Journal) -> None:
        self._study, self._journal = study, journal
        self._registered = {kind: dict(among.registered) for kind, among in registry.REGISTRIES.items()}
        self._describing = [threading.Lock() for _ in study.problems]
        self._keys: dict[int, list[str]] = {}
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._ended = False
        self.descriptions: dict[int, Record] = {}
        self.records: dict[tuple[int, int, int], Record] = {}

    def run(self, workers: list[Any], bar: ProgressBar) -> None:
        """This thread alone writes, and is the one that Ctrl-C interrupts."""
        study = self._study
        waiting: queue.SimpleQueue[tuple[int, int] | None] = queue.SimpleQueue()
        for p in range(len(study.problems)):
            for trial in range(study.settings.trials):
                waiting.put((p, trial))
        for worker in workers:
            waiting.put(None)
            threading.Thread(target=self._work, args=(worker, iter(waiting.get, None)), daemon=True).start()
        try:
            while len(self.records) < bar.total:
                try:
                    news = self._news.get(timeout=0.2)  # On Windows, Ctrl-C cannot end a wait that has no limit.
                except queue.Empty:
                    continue
                if isinstance(news, BaseException):
                    raise news
                place, key, record = news
                if key:
                    self._journal.add(key, record)
                self.records[place] = record
                bar.advance(study.problems[place[0]].label)
        finally:
            self._ended = True

    def _work(self, worker: Any, trials: Iterator[tuple[int, int]]) -> None:
        try:
            for p, trial in trials:
                self._run_trial(worker, p, trial)
        except BaseException as error:
            self._news.put(error)

    def _run_trial(self, worker: Any, p: int, trial: int) -> None:
        settings, problem, solvers = self._study.settings, self._study.problems[p], self._study.solvers
        request = Request(settings, problem, self._registered, trial=trial, metrics=self._study.metrics)
        with self._describing[p]:
            if p not in self.descriptions:
                self.descriptions[p] = described = worker.call(cloudpickle.dumps(request), settings.time_limit)
                if "digest" in described:
                    self._keys[p] = [self._key(p, described["digest"], problem.adapt(solver)) for solver in solvers]
        # The solvers take turns at going first.
        for s in ((trial + turn) % len(solvers) for turn in range(len(solvers))):
            if self._ended:
                return
            if p not in self._keys:
                self._news.put(((p, s, trial), None, self.descriptions[p]))
                continue
            key = f"{self._keys[p][s]}/{trial}"
            record = self._journal.records.get(key)
            if record is None or record["status"] in (*FAILURES, "skipped"):
                payload = cloudpickle.dumps(replace(request, solver=problem.adapt(solvers[s])))
                self._news.put(((p, s, trial), key, worker.call(payload, settings.time_limit)))
            else:
                self._news.put(((p, s, trial), None, record))

    def _key(self, p: int, digest: str, solver: SolverSpec) -> str:
        """Everything that a trial's result depends on, but its number. Labels and order are not among them."""
        settings, problem = self._study.settings, self._study.problems[p]
        options = resolve_solver(solver.plugin, solver.options)[1]
        sketch = options.get("sketch")
        sketch = sketch.get("name") if isinstance(sketch, Mapping) else sketch
        named_sketch = isinstance(sketch, str) and sketch in registry.sketches.names()
        return fingerprint(
            numerical_core(),
            (settings.repeats, settings.threads, settings.traces),
            (digest, matrix_seed(problem, settings.seed), problem.system),
            msgspec.structs.asdict(problem.stop.overridden(solver.stop)),
            {name: plugin_identity(registry.metrics, metric) for name, metric in self._study.metrics.items()},
            plugin_identity(registry.problems, problem.plugin),
            plugin_identity(registry.solvers, solver.plugin),
            plugin_identity(registry.sketches, sketch) if named_sketch else None,
            options,
        )
