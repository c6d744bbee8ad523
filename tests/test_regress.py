"""The verdict of `nox -s regress`, on made-up measurements."""

import numpy as np
import pytest

from benchmarks import regress


def losses(slowdowns, seed):
    """Thirty cases, each with a few percent of noise and now and then an unlucky process."""
    rng = np.random.default_rng(seed)

    def measure(only):
        cases = only or [f"case {k}" for k in range(30)]
        noise = rng.lognormal(0, 0.03, len(cases)) * rng.choice([1, 1.3, 1 / 1.3], len(cases), p=[0.94, 0.03, 0.03])
        return {case: ("seconds", slowdowns(case) * one) for case, one in zip(cases, noise, strict=True)}

    return regress.losses(regress.confirmed(measure))


@pytest.mark.parametrize("seed", range(5))
def test_noise_passes_and_real_losses_fail(seed):
    assert losses(lambda case: 1, seed) == []
    assert [line.split(":")[0] for line in losses(lambda case: 1.3 if case == "case 7" else 1, seed)] == ["case 7"]
    assert "geometric mean" in losses(lambda case: 1.08, seed)[-1]


def test_one_more_iteration_fails():
    assert regress.losses({"rk": ("iterations", 1.001), "cgne": ("iterations", 1.0)}) == ["rk: 1.00× the iterations"]
