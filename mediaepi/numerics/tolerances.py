"""The tolerances that several methods share. Any other stands at the top of its own file."""

# Relative to what the comment names.
LAST_DIGIT = 1e-15  # of a number: the rounding of one or two operations
LAST_DIGITS = 1e-14  # of a number, or of the largest in its matrix: the rounding of a short calculation
ROUNDING = 1e-12  # of the terms that cancelled in a result, or of the largest of its kind: it counts as zero
NEGLIGIBLE = 1e-9  # of the largest entry, root or weight: zero, to the accuracy of an iteration
SAME = 1e-7  # of the size of two results that were found apart: they are one
HAIR = 1e-9  # of a range or a value: the step off a point at which the equations are special
DIFFERENCE_STEP = 1e-5  # of the value by which a derivative is taken
SMALL_STATE = 1e-3  # of the typical size of a state: its unit where it is at or near zero

# Absolute.
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, off zero
UNDERFLOW, NEAR_UNDERFLOW = 1e-290, 1e-280  # the adaptive solver takes a state below the first for zero
JUST_ABOVE_ZERO = 1e-100  # in place of 0, so that max(0, I) has the slope of I; products of it stay normal
HUGE = 1e60  # a value beyond it has run away; its fourth power does not yet overflow
