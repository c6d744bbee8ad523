"""Running a study, from its file to its report."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import xarray

from iskrylov.errors import whole_number
from iskrylov.harness.cluster import remote_workers
from iskrylov.harness.dataset import build_results, check_storable
from iskrylov.harness.journal import open_journal
from iskrylov.harness.progress import ProgressBar
from iskrylov.harness.results import RESULTS_FILE, save_results
from iskrylov.harness.schedule import Schedule
from iskrylov.harness.specs import Study
from iskrylov.harness.study import load_study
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
    if keep:
        check_storable(study)
    with open_journal(folder, study) as journal:
        with ExitStack() as stack:
            bar = stack.enter_context(ProgressBar(len(study.problems) * len(study.solvers) * settings.trials))
            workers: list[Any]
            if scheduler is None:
                workers = [stack.enter_context(closing(Worker(settings.threads, bar.compiling))) for _ in range(jobs)]
            else:
                workers = stack.enter_context(remote_workers(scheduler, settings.threads))
            schedule = Schedule(study, journal)
            schedule.run(workers, bar)
        results = build_results(study, schedule.descriptions, schedule.tunings, schedule.records)
        if keep:
            from iskrylov.harness.report.page import REPORT_FILE, write_report

            save_results(results, folder / RESULTS_FILE)
            write_report(results, folder / REPORT_FILE)
    return results
