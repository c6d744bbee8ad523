from hypothesis import given, settings
from iskrylov_example.rule import two_choices

from iskrylov.testing import expected_error, systems


@settings(deadline=None, derandomize=True, database=None, max_examples=50)
@given(systems())
def test_a_second_choice_never_hurts(system):
    rate = 1 - system.sigma_min2 / system.frobenius2
    assert expected_error(two_choices, system) <= expected_error("row", system) <= rate * system.error2(system.x0)
