"""One look for each solver, in every figure."""

from typing import Any

import xarray

from iskrylov.harness.report.summary import labels

# Okabe and Ito's colours, less the yellow that vanishes on white, and two from Tol's muted scheme.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#882255", "#999933")
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^v<>PX"
_USUAL = {"is-krylov": 0, "rabk": 1, "scgp": 2, "auto": 3, "rim-as": 4, "lsqr-compiled": 5, "lsqr": 6}


def solver_styles(results: xarray.Dataset) -> list[dict[str, Any]]:
    """Line properties for each solver. The common solvers keep their colours from one study to the next."""
    series = labels(results, "series" if "series" in results else "solver")
    slots: dict[str, int] = {}
    for label, name in zip(series, labels(results, "solver_name"), strict=True):
        if label not in slots and name in _USUAL and _USUAL[name] not in slots.values():
            slots[label] = _USUAL[name]
    for label in series:
        slots.setdefault(label, min(set(range(len(slots) + 1)) - set(slots.values())))
    runs = labels(results, "run") if "run" in results else [""] * len(series)
    order = list(dict.fromkeys(runs))
    return [
        {
            "color": COLOURS[slots[label] % len(COLOURS)],
            "linestyle": DASHES[(slots[label] // len(COLOURS) + order.index(run)) % len(DASHES)],
        }
        for label, run in zip(series, runs, strict=True)
    ]


def as_text(label: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return " ".join(label.split()).replace("$", r"\$")
