"""Run the benchmarks named on the command line, or all of them."""

import sys

from benchmarks import (
    against_peers,
    bounded,
    definite,
    factorization,
    forms,
    honesty,
    kernels,
    large,
    plugins,
    rates,
    regret,
    rivals,
    scaling,
    solvers,
    tightness,
    trust,
)

BENCHMARKS = {
    "numpy": kernels.against_numpy,
    "sparse-step": kernels.sparse_step,
    "safeguard": kernels.safeguard,
    "bandwidth": kernels.bandwidth,
    "outsiders": plugins.outsiders,
    "greedy": rivals.greedy,
    "cyclic": rivals.cyclic,
    "table1": solvers.on_table1,
    "libsvm": solvers.on_libsvm,
    "files": solvers.on_files,
    "families": solvers.on_families,
    "held-out": solvers.on_held_out,
    "dense-tall": solvers.dense_tall,
    "least-squares": solvers.least_squares,
    "large": large.large,
    "large-least-squares": large.large_least_squares,
    "peers": against_peers.on_unseen,
    "peers-tuning": against_peers.on_seen,
    "factorization": factorization.against_cholmod,
    "banded": factorization.banded,
    "easy": large.easy,
    "several-sides": large.several_sides,
    "first-call": large.first_call,
    "entries": large.entries,
    "reuse": forms.reuse,
    "forms": forms.forms,
    "rates": rates.rates,
    "regret": regret.regret,
    "ablation": regret.ablation,
    "kernels": definite.kernels,
    "poisson": definite.grids,
    "nonnegative": bounded.nonnegative,
    "nonnegative-tuning": bounded.nonnegative_tuning,
    "start-up": scaling.start_up,
    "rows": scaling.rows,
    "out-of-core": scaling.out_of_core,
    "harness": scaling.harness,
    "stability": trust.stability,
    "tightness": tightness.tightness,
    "honesty": honesty.honesty,
    "error-estimate": trust.error_estimate,
    "checks": trust.checks,
    "interrupt": trust.interrupt,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    BENCHMARKS[name]()
