"""`iskrylov solve`."""

import json
import math
import os
import sys
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from iskrylov.core.result import Result


def solve(
    matrix: Annotated[Path, typer.Argument(help="Matrix Market, MATLAB, Octave, NumPy, HDF5, CSV and more.")],
    rhs: Annotated[
        Path | None, typer.Argument(help="b, or several as columns. By default the file's own, or else a made-up one.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write x as .npy, .mtx or text.")] = None,
    method: Annotated[str, typer.Option(help="A name from `iskrylov list solvers`, or FILE.py:NAME.")] = "auto",
    least_squares: Annotated[bool, typer.Option("--least-squares", help="Minimise the residual.")] = False,
    damp: Annotated[
        float | None, typer.Option(help="Add damp²‖x‖² to the squared residual; implies --least-squares.")
    ] = None,
    objective: Annotated[
        str | None, typer.Option(help="""A name, FILE.py:NAME, or a table such as '{name = "sparse", weight = 2}'.""")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, which includes x unless it is written.")] = False,
    rtol: Annotated[float | None, typer.Option(help="The relative residual to reach.")] = None,
    atol: Annotated[float, typer.Option(help="The absolute residual to reach.")] = 0.0,
    maxiter: Annotated[int | None, typer.Option(help="The most iterations.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the method, and a made-up b.")] = 0,
    sketch: Annotated[
        str | None, typer.Option(help="A name or FILE.py:NAME, for a method that takes a sketch.")
    ] = None,
    block_size: Annotated[int | None, typer.Option(help="q, for a method that takes it.")] = None,
    memory: Annotated[float | None, typer.Option(help="ℓ, or inf, for a method that takes it.")] = None,
    threads: Annotated[int | None, typer.Option(help="Threads for large passes.")] = None,
    verify: Annotated[bool, typer.Option(help="For a matrix left on disk, check x against every row.")] = True,
    variable: Annotated[str | None, typer.Option(help="Which array of the file is A.")] = None,
    columns: Annotated[int | None, typer.Option(help="The width of a LIBSVM matrix.")] = None,
    index_base: Annotated[int | None, typer.Option(help="The first index of a LIBSVM file, 0 or 1.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark of a table, '.' or ','.")] = None,
    header: Annotated[bool | None, typer.Option(help="Whether a table's first row is a header.")] = None,
    row_names: Annotated[bool | None, typer.Option(help="Whether a table's first column names its rows.")] = None,
) -> None:
    """Solve a system from files."""
    import numpy as np
    import scipy.linalg

    from iskrylov import api, registry
    from iskrylov.api.call import resolve_solver
    from iskrylov.core.linear_objective import LinearObjective
    from iskrylov.errors import whole_number
    from iskrylov.lookup import make_objective
    from iskrylov.matrices.convert import as_matrix
    from iskrylov.problems import files

    # Before the matrix is read, which may take long.
    if sketch is not None:
        registry.sketches.get(sketch)
    given = {"sketch": sketch, "block_size": block_size, "memory": memory}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    resolve_solver(method, options)
    if objective is not None and (least_squares or damp is not None):
        raise ValueError("--objective cannot go with --least-squares or --damp, which name an objective themselves")
    chosen = None if objective is None else make_objective(_as_table(objective))
    options |= {"objective": chosen} if chosen else {}
    if damp is not None:
        options["damp"], least_squares = damp, True
    if not verify:
        if least_squares:
            raise ValueError("least squares needs every row, so it cannot go with --no-verify")
        options["verify"] = False
    if output is not None:
        _check_output(output, [path for path in (matrix, rhs) if path], files.OUTPUT_SUFFIXES)
    hints = files.checked_hints(variable, columns, index_base, decimal, header, row_names)
    contents, sides = (files.read_system(matrix, hints), None) if rhs is None else files.read_pair(matrix, rhs, hints)
    A, b, notes = contents.A, contents.b, contents.notes
    remarks: list[str] = []
    if sides is not None:
        b, remarks = sides.A, sides.notes
    elif b is not None:
        notes.append("b is the file's own")
    else:
        notes.append("there is no right-hand side, so this solves a made-up consistent one: b = Ax for a random x")
    notes = [f"{matrix}: {note}" for note in notes] + [f"{rhs}: {remark}" for remark in remarks]
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    try:
        if b is None:
            wrapped = as_matrix(A, threads=threads)
            x = np.random.default_rng(whole_number("seed", seed, 0)).standard_normal(A.shape[1])
            b = wrapped.matvec(x.astype(wrapped.dtype))
        call = api.lstsq if least_squares else api.solve
        result = call(A, b, method=method, rtol=rtol, atol=atol, maxiter=maxiter, rng=seed, threads=threads, **options)
    except ValueError as error:
        source = {"A[": matrix, "b[": rhs or matrix, "b ": rhs or matrix}.get(str(error)[:2])
        raise ValueError(f"{source}: {error}" if source else error) from error

    if output is not None:
        files.write_vector(output, result.x)
    is_relative = chosen and not isinstance(chosen, LinearObjective)
    facts = {"shape": list(A.shape), **_facts(result, 1.0 if is_relative else scipy.linalg.norm(b * 1.0))}
    if as_json:
        entries = np.stack([result.x.real, result.x.imag], -1) if np.iscomplexobj(result.x) else result.x
        shown = {} if output else {"x": entries.tolist()}
        print(json.dumps(_finite({**facts, "notes": notes, **shown}), allow_nan=False, default=_plain))
    else:
        _print(
            facts, np.array2string(result.x, threshold=12, edgeitems=3) if output is None else f"written to {output}"
        )
    if not result.converged:
        raise typer.Exit(1)


def _as_table(text: str) -> Any:
    """A name as it is; a table from TOML, as in a study, or from JSON."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return tomllib.loads(f"table = {text}")["table"] if "=" in text else json.loads(text)
    except ValueError as error:
        raise ValueError(f'--objective {text} is not a table such as {{name = "sparse", weight = 2}}') from error


def _check_output(output: Path, inputs: list[Path], suffixes: tuple[str, ...]) -> None:
    """Before the solve, so that its result is not lost."""
    if output.suffix.lower() not in suffixes:
        raise ValueError(f"{output}: cannot write {output.suffix}; use .npy, .mtx, .txt or .csv")
    if (
        output.is_dir()
        or not output.parent.is_dir()
        or not os.access(output if output.exists() else output.parent, os.W_OK)
    ):
        raise ValueError(f"{output}: this is not a file in a folder that can be written to")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"{output}: the output would overwrite an input")


def _facts(result: "Result", b_norm: float) -> dict[str, Any]:
    names = [field.name for field in fields(result) if field.name not in ("x", "columns", "history")]
    facts = {name: getattr(result, name) for name in (*names, "converged", "refereed")}
    return {**facts, "relative_residual": result.residual_norm / b_norm if b_norm else 0.0}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _plain(value: Any) -> Any:
    """For JSON: a plugin's option may be an array, or any object."""
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", None) or repr(value)


def _print(facts: dict[str, Any], x: str) -> None:
    print(f"{facts['status']}: {facts['message']}")
    print(f"  size        {facts['shape'][0]}×{facts['shape'][1]}")
    print(f"  method      {' → '.join(facts['stages']) or facts['method']}")
    print(
        f"  work        {facts['iterations']} iterations" + f", {facts['passes']:.3g} passes" * (facts["passes"] >= 0)
    )
    print(f"  residual    {facts['residual_norm']:.3g}, which is {facts['relative_residual']:.3g} of ‖b‖")
    if math.isfinite(facts["error_estimate"]):
        print(f"  error       about {facts['error_estimate']:.1g}")
    print(f"  x           {x}")
