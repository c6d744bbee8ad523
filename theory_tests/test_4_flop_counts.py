"""Sections 3.2 and 4.2.1: the cost of Algorithms 2 and 3, by counting the operations of a run.

As in the paper, forming SᵀA and Sᵀb is counted apart, and laying out C_k is free.
"""

import operator
from itertools import islice
from unittest import mock

import numpy as np

from iskrylov import reference
from iskrylov.reference import algorithms
from iskrylov.verify.exact import identity
from theory_tests.drawing import claim, runs, witness


class Counted:
    """A number that depends on x, and counts the arithmetic done with it."""

    flops = 0

    def __init__(self, value):
        self.value = value

    def __eq__(self, other):
        return self.value == getattr(other, "value", other)

    def __neg__(self):
        return Counted(-self.value)


def _counting(operation, flipped):
    def method(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        Counted.flops += 1
        operands = self.value, getattr(other, "value", other)
        return Counted(operation(*(operands[::-1] if flipped else operands)))

    return method


for _name in ("add", "sub", "mul", "truediv"):
    setattr(Counted, f"__{_name}__", _counting(getattr(operator, _name), False))
    setattr(Counted, f"__r{_name}__", _counting(getattr(operator, _name), True))


def counted_steps(run, algorithm):
    """For each step: its flops, n, q and k − j_k."""
    build_c = algorithms._c_k

    def free_c(*arguments):
        before = Counted.flops
        C = build_c(*arguments)
        Counted.flops = before
        return C

    useful = [step.S for step in run.steps()]
    steps = algorithm(run.A, run.b, np.array([Counted(entry) for entry in run.x0]), useful, run.ell)
    Counted.flops, counts = 0, []
    with mock.patch.object(algorithms, "_c_k", free_c):
        for k, step in enumerate(islice(steps, len(useful))):
            counts.append((Counted.flops, len(run.x0), step.S.shape[1], k - run.oldest(k)))
            Counted.flops = 0
    return counts


@claim(runs(), reaches=["sliding"])
def test_flops_of_algorithm_2(run):
    for flops, n, q, held in counted_steps(run, reference.algorithm_2):
        assert flops == (4 * q + 5 * held + 3) * n + 2 * q + 2 * held**2 - 1


def test_flops_of_algorithm_3_as_printed_are_2n_short():
    run = witness([[1, 0], [0, 2]], [1, 1], [identity(2)] * 2, 2)
    flops, n, q, held = counted_steps(run, reference.algorithm_3)[1]
    assert flops == (4 * q + 4 * held + 1) * n + 2 * q - 1 + 2 * n


@claim(runs(), reaches=["sliding"])
def test_flops_of_algorithm_3_have_three_n(run):
    for flops, n, q, held in counted_steps(run, reference.algorithm_3):
        assert flops == (4 * q + 4 * held + 3) * n + 2 * q - 1
