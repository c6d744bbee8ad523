"""Formal vectors prove what holds in every dimension, and nothing else."""

import sys
from fractions import Fraction

import numpy as np
import pytest

from iskrylov.reference import rivals
from iskrylov.testing import formal_matrices, formal_scalars, formal_vectors
from iskrylov.verify import rational_functions

x, y, z = formal_vectors("x y z")
A, B = formal_matrices("A B")
a, b = formal_scalars("a β")


def test_numbers_are_equal_exactly_if_they_are_the_same_function():
    assert (a**2 - b**2) / (a - b) == a + b
    assert 1 / (a - b) == -1 / (b - a) != 1 / (b - a)
    assert 1 / a + 1 / b == (a + b) / (a * b) != 2 / (a + b)
    assert a / 2 == 0.5 * a == Fraction(1, 2) * a == np.float64(0.5) * a != a
    assert a / b - a / b == 0 * (a / b) == 0 != a
    assert (2 * a / (4 * b)) ** -2 == 4 * b * b / a**2


def test_arithmetic_agrees_with_fractions_at_a_point(rng):
    values = [Fraction(3), Fraction(-7)]
    pool = [(a + 0 * b, values[0]), (b + 0 * a, values[1]), (2 + 0 * a * b, Fraction(2))]
    operations = [lambda s, t: s + t, lambda s, t: s - t, lambda s, t: s * t, lambda s, t: s / t]
    for _ in range(60):
        (first, first_value), (second, second_value) = (pool[k] for k in rng.integers(min(len(pool), 15), size=2))
        operation = operations[rng.integers(4 if second_value else 3)]
        pool.append((operation(first, second), operation(first_value, second_value)))
    for number, value in pool:
        at_the_point = [3 if name == "a" else -7 for name in number.ring.names()]
        assert Fraction(int(number.numerator(*at_the_point)), int(number.denominator(*at_the_point))) == value
        assert number.numerator.gcd(number.denominator).is_one()


def test_inner_products_are_symmetric_and_bilinear_and_nothing_more():
    assert (a * x + y) @ (x - z) == a * (x @ x) + x @ y - a * (z @ x) - np.dot(z, y)
    assert (x @ y) ** 2 != (x @ x) * (y @ y), "that holds in one dimension only"
    assert x @ y != x @ z
    assert x + y - x == y != x
    assert sum([x, -x]) == 0 != x


def test_matrices_move_across_a_product_by_their_transposes_and_do_not_commute():
    assert (A @ B @ x) @ y == x @ (B.T @ (A.T @ y)) == y @ A @ B @ x
    assert x @ A @ x == x @ A.T @ x
    assert x @ A @ y != y @ A @ x
    assert A @ B @ x != B @ A @ x
    assert x @ A @ A.T @ x != x @ A.T @ A @ x
    (G,) = formal_matrices("G", symmetric=True)
    assert x @ G @ y == y @ G @ x


def test_orthogonal_vectors_are_so_only_to_each_other():
    u, v = formal_vectors("u v", orthogonal=True)
    assert u @ v == 0
    assert all(product != 0 for product in (u @ u, u @ x, u @ A @ v))


def test_a_stack_of_columns_multiplies_as_a_matrix():
    V = np.column_stack([x, y])
    assert V @ np.array([a, 2]) == a * x + 2 * y
    assert (V.T @ z).tolist() == (z @ V).tolist() == [x @ z, y @ z]
    assert (V.T @ A @ V).tolist() == (V.T @ (A @ V)).tolist() == [[u @ A @ v for v in (x, y)] for u in (x, y)]


def test_code_that_was_written_for_numbers_runs_on_them():
    error = rivals.project(y, 0, x, relaxation=a)
    assert x @ x - error @ error == a * (2 - a) * (x @ y) ** 2 / (y @ y)


def test_they_print_in_the_names_that_they_were_given():
    assert repr(b * (A.T @ x)) == "(β) * A.T @ x"
    assert repr((y @ x) / b) == "((x @ y)) / (β)"


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: np.linalg.norm(x), TypeError, "no entries for numpy.norm"),
        (lambda: (x @ x) ** 0.5, TypeError, "squared lengths"),
        (lambda: x * y, TypeError, "unsupported operand"),
        (lambda: x + 1, TypeError, "unsupported operand"),
        (lambda: x @ y > 0, TypeError, "not supported"),
        (lambda: x / (x @ y - y @ x), ZeroDivisionError, "zero for all values"),
        (lambda: formal_vectors("x x"), ValueError, "different names"),
        (lambda: formal_scalars("x@y"), ValueError, "Python would allow"),
        (lambda: formal_vectors(3), TypeError, "one string"),
    ],
)
def test_what_has_no_formal_meaning_is_refused(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()


def test_without_its_library_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    rational_functions._ring.cache_clear()
    with pytest.raises(ModuleNotFoundError, match=r"iskrylov\[testing\]"):
        formal_vectors("x")
