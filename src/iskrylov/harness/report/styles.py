"""One look for each solver, in every figure."""

from typing import Any

import xarray

from iskrylov.harness.report.statistics import labels

# Okabe and Ito's colours, less the yellow that vanishes on white, and two from Tol's muted scheme.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#882255", "#999933")
DASHES = ("-", "--", "-.", (0, (7, 1.5)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 1.5)), (0, (7, 1, 2, 1)))
MARKERS = "os^Dv<>PXph"
"""The three have no common length, so that hundreds of solvers differ in more than colour."""
_MARKER_GAP = 0.16
_USUAL = {"is-krylov": 0, "rabk": 1, "scgp": 2, "auto": 3, "rim-as": 4, "lsqr-compiled": 5, "lsqr": 6}


def solver_styles(results: xarray.Dataset) -> list[dict[str, Any]]:
    """Line properties for each solver. The common solvers keep their looks from one study to the next."""
    series = labels(results, "series" if "series" in results else "solver")
    slots: dict[str, int] = {}
    for label, name in zip(series, labels(results, "solver_name"), strict=True):
        if label not in slots and name in _USUAL and _USUAL[name] not in slots.values():
            slots[label] = _USUAL[name]
    for label in series:
        slots.setdefault(label, min(set(range(len(slots) + 1)) - set(slots.values())))
    runs = labels(results, "run") if "run" in results else [""] * len(series)
    order = list(dict.fromkeys(runs))
    count = len(series)
    return [
        look(slots[label], k / count, order.index(run)) for k, (label, run) in enumerate(zip(series, runs, strict=True))
    ]


def look(slot: int, stagger: float, run: int = 0) -> dict[str, Any]:
    """Markers are hollow and start at different places, so that curves which coincide both show."""
    return {
        "color": COLOURS[slot % len(COLOURS)],
        "linestyle": DASHES[(slot + run) % len(DASHES)],
        "marker": MARKERS[slot % len(MARKERS)],
        "markerfacecolor": COLOURS[slot % len(COLOURS)] if run % 2 else "none",
        "markevery": (_MARKER_GAP * (0.1 + stagger), _MARKER_GAP),
    }


def as_text(label: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return " ".join(label.split()).replace("$", r"\$")
