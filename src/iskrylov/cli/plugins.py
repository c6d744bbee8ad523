"""`iskrylov list` and `iskrylov check`."""

import inspect
import textwrap
import tomllib
from typing import Annotated

import typer

from iskrylov import registry
from iskrylov.errors import one_of

_KINDS: dict[str, registry.Registry | None] = {
    "solvers": registry.solvers,
    "sketches": registry.sketches,
    "problems": registry.problems,
}
_KINDS |= {
    "objectives": registry.objectives,
    "metrics": registry.metrics,
    "stopping": registry.stopping,
    "studies": None,
}


def list_names(
    kind: Annotated[
        str | None, typer.Argument(help="solvers, sketches, problems, objectives, metrics, stopping or studies.")
    ] = None,
) -> None:
    """Show what is installed, with its options."""
    for name in [one_of("the kind", kind, _KINDS)] if kind else _KINDS:
        print(f"{name}:")
        among = _KINDS[name]
        for entry, lines in (_plugins(among) if among else _studies()).items():
            print(f"  {entry:<20} " + f"\n  {'':<20} ".join(filter(None, lines)))
        print()


def check(name: Annotated[str, typer.Argument(help="A solver or a sketch, by its name or as FILE.py:NAME.")]) -> None:
    """Try a solver or a sketch against its contract, and show a small case where it fails."""
    from iskrylov.verify.check import check as findings_for

    findings = findings_for(name)
    for finding in findings:
        print(f"{finding.outcome:<8} {finding.clause}: {finding.detail}")
        if finding.case:
            print(textwrap.indent(str(finding.case), " " * 11))
    outcomes = {finding.outcome for finding in findings}
    if "FAILED" in outcomes or "ok" not in outcomes:
        raise typer.Exit(1)


def _plugins(among: registry.Registry) -> dict[str, list[str]]:
    from iskrylov.lookup import declared_objectives, objective_name
    from iskrylov.problems.catalogue import MATRICES

    listing = {}
    for name, plugin in among.working().items():
        factory = plugin if callable(plugin) else type(plugin)
        defaults = registry.parameters(
            factory, {"sketch": 0, "objective": 0, "stopping": 0, "metric": 2}.get(among.kind, 1)
        )[0]
        takes = map(objective_name, declared_objectives(plugin)) if among.kind == "solver" else None
        options = [
            key if value in (None, inspect.Parameter.empty) else f"{key}={value}" for key, value in defaults.items()
        ]
        origin = among.origin(name)
        listing[name] = [
            (inspect.getdoc(plugin) or "No description.").partition("\n")[0],
            f"options: {', '.join(options)}" if options else "",
            f"objectives: {', '.join(takes)}" if takes else "",
            f"matrices: {', '.join(MATRICES)}" if name == "catalogue" else "",
            "" if origin.startswith("iskrylov ") else f"from {origin}",
        ]
    return listing


def _studies() -> dict[str, list[str]]:
    from iskrylov.harness.study import built_in_studies

    return {name: [tomllib.loads(path.read_text("utf-8"))["title"]] for name, path in built_in_studies().items()}
