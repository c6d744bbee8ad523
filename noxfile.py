"""Bare `nox` runs lint, types, theory and tests. `nox -l` lists the rest.

The sessions share one environment, .nox/project, so that the kernels are compiled once.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "theory", "tests"]
nox.options.default_venv_backend = "none"

ENVIRONMENT = Path(__file__).parent / ".nox" / "project"
# The tests start many processes. Where bytecode is turned off, each would compile SciPy and matplotlib anew.
BYTECODE = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(ENVIRONMENT / "bytecode")}
PYTEST = ["pytest", "-q", "-n", "auto", "--maxprocesses=4", "--dist=worksteal"]
USE_OF_THE_TESTING_EXTRA = """
from iskrylov.testing import formal_vectors, worst_case
x, d = formal_vectors("x d")
assert (x - (x @ d) / (d @ d) * d) @ d == 0
assert worst_case("row", lambda system: 0, shape=(2, 2), rng=0).refuted
"""
PUBLISHED = [
    "table1",
    *(f"figure{k}" for k in range(1, 7)),
    "stability",
    "shootout",
    "least-squares",
    "gmres",
    "large",
    "inputs",
    "rivals",
    "rival-counts",
    "noise",
    "scan",
    "sparse",
    "definite",
]


def interpreter(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(session: nox.Session, *arguments: str, env: dict[str, str] | None = None, **options: object) -> None:
    """Run a module in the shared environment, which is brought up to date whenever pyproject.toml has changed."""
    stamp, wanted = ENVIRONMENT / "installed.toml", Path("pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != wanted:
        session.run(sys.executable, "-m", "venv", ENVIRONMENT)
        session.run(interpreter(ENVIRONMENT), "-m", "pip", "install", "--quiet", "--no-compile", "-e", ".[dev]")
        stamp.write_bytes(wanted)
    session.run(interpreter(ENVIRONMENT), "-m", *arguments, env=BYTECODE | (env or {}), **options)


@nox.session
def lint(session: nox.Session) -> None:
    """ruff on all code, and import-linter on the layers."""
    run(session, "ruff", "check", ".")
    run(session, "ruff", "format", "--check", ".")
    session.run(interpreter(ENVIRONMENT).with_name("lint-imports"), "--no-cache")


@nox.session
def types(session: nox.Session) -> None:
    """mypy, on the source."""
    run(session, "mypy")


@nox.session
def theory(session: nox.Session) -> None:
    """The paper's claims, and the rivals'. For a longer, random search add `-- --hypothesis-profile=long`."""
    run(session, *PYTEST, "-m", "not full", "theory_tests", *session.posargs)


@nox.session
def tests(session: nox.Session) -> None:
    """The regression tests and the examples in the docs, less the wide grids and the slowest tests."""
    run(session, *PYTEST, *(session.posargs or ["-m", "not full", "tests"]))


@nox.session
def full(session: nox.Session) -> None:
    """What bare `nox` leaves out: every method on every number type, the slowest tests, and the longer proofs."""
    run(session, *PYTEST, "-m", "full", "tests", "theory_tests", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual as a site, in build/manual. A broken link is a warning, and any warning is an error."""
    run(session, "pip", "install", "--quiet", "--no-compile", "-e", ".[docs]")
    shutil.rmtree("build/manual", ignore_errors=True)
    run(session, "sphinx", "--quiet", "--fail-on-warning", "--conf-dir=docs/site", ".", "build/manual")
    session.log("Open build/manual/index.html")


@nox.session
def mutants(session: nox.Session) -> None:
    """Plant bugs, and fail if the theory suite misses one."""
    run(session, "theory_tests.mutants", *session.posargs)


@nox.session
def benchmarks(session: nox.Session) -> None:
    """The figures in docs/performance.md. Name some after `--`, or run them all."""
    run(session, "benchmarks", *session.posargs)


@nox.session
def asv(session: nox.Session) -> None:
    """Run each asv benchmark once, on the working tree, to see that it works."""
    with tempfile.TemporaryDirectory() as home:
        run(session, "asv", "machine", "--yes", env={"HOME": home}, silent=True)
        # The counts of iterations share their code, and some take a million steps, so one stands for all.
        chosen = "--bench", r"^(?!calls\.Counts\.\w+\('(?!cgmn'))"
        once = "--python=same", "--quick", "--dry-run", "--show-stderr"
        run(session, "asv", "run", *once, *chosen, env={"HOME": home})


@nox.session
def regress(session: nox.Session) -> None:
    """asv's cases on the working tree against the last release, or against the commit named after `--`."""
    run(session, "benchmarks.regress", *session.posargs)


@nox.session
def datasets(session: nox.Session) -> None:
    """Remake the suite's baselines, and run the published studies into datasets/. All of it takes about four hours."""
    for name in session.posargs or ["suite", *PUBLISHED]:
        if name == "suite":  # Its baselines ship in the package.
            run(session, "iskrylov.suite.remake")
            continue
        # Status 1 means that some solver fell short, which is a result too.
        run(session, "iskrylov", "run", name, success_codes=[0, 1])
        shutil.copy(f"results/{name}/results.h5", f"datasets/{name}.h5")


@nox.session
def reports(session: nox.Session) -> None:
    """Render reports/ from datasets/."""
    run(session, "reports.render", *session.posargs)


@nox.session
def lowest(session: nox.Session) -> None:
    """Install the lowest version that pyproject.toml allows of each dependency, and run the commands on them."""
    project = nox.project.load_toml("pyproject.toml")["project"]
    floors = [one.replace(">=", "==") for one in project["dependencies"] + project["optional-dependencies"]["testing"]]
    with tempfile.TemporaryDirectory() as scratch:
        python = interpreter(Path(scratch, "environment"))
        session.run(sys.executable, "-m", "venv", Path(scratch, "environment"))
        session.run(python, "-m", "pip", "install", "--quiet", ".", *floors)
        with session.chdir(scratch):
            Path("A.csv").write_text("2,0\n0,4\n2,4\n", "utf-8")
            for line in ("--help", "solve --help", "solve A.csv", "run quickstart", "check grk"):
                session.run(python, "-m", "iskrylov", *line.split(), silent=True)
            session.run(python, "-m", "iskrylov", "report", "results/quickstart", "--export", "paper")
            session.run(python, "-c", USE_OF_THE_TESTING_EXTRA)


@nox.session
def package(session: nox.Session) -> None:
    """Install a wheel, and then the last commit, each in a new environment, and run the quickstart elsewhere."""
    with tempfile.TemporaryDirectory() as scratch:
        run(session, "build", "--outdir", scratch)
        for k, source in enumerate([str(next(Path(scratch).glob("*.whl"))), f"git+{Path.cwd().as_uri()}"]):
            fresh = Path(scratch, f"environment-{k}")
            session.run(sys.executable, "-m", "venv", fresh)
            session.run(interpreter(fresh), "-m", "pip", "install", "--quiet", source)
            with session.chdir(fresh):
                session.run(interpreter(fresh).with_name("iskrylov"), "run", "quickstart")
