"""What the plan takes things to cost, in nanoseconds of one modern core. Nothing is timed, so a seed fixes each choice.

The benchmark `regret` measures how well the plans that follow from them do.
"""

CALL = 8e3
"""A round trip through the interpreter."""
DENSE_FLOP = 0.02
"""A flop in a product of dense matrices."""
DENSE_ENTRY = 0.35
SPARSE_ENTRY = 1.6
"""An entry of A, in a pass that multiplies by both A and Aᴴ."""
FACTOR_ENTRY = 20.0
"""An entry of a sparse factor, to store it. Each of the factor's own flops takes about a nanosecond."""
SUBSTITUTION_ENTRY = 6.0
"""An entry of a sparse factor, in the substitutions of one solve."""
COMPLEX = 3
"""How many times as long complex arithmetic takes."""
