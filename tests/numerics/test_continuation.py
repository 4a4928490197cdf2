"""Newton's iteration, the step control and pseudo-arclength continuation, on problems with exact answers."""

import math
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mediaepi.errors import NumericalError
from mediaepi.numerics import arclength
from mediaepi.numerics.newton import Step, newton
from mediaepi.numerics.step_control import march


def towards_root_of_two(x, last):
    """Good enough within 1%, and final once the steps stop shrinking."""
    step = (2 - x * x) / (2 * x)
    return Step(x + step, abs(step), x + step if abs(step) < 0.01 else None, can_improve=abs(step) < last)


@pytest.mark.parametrize(("iterations", "found"), [(2, None), (3, 577 / 408), (50, math.sqrt(2))])
def test_a_rough_solution_counts_only_on_the_last_iteration(iterations, found):
    assert newton(towards_root_of_two, 1.0, iterations) == (found and pytest.approx(found, rel=1e-15))


@pytest.mark.parametrize("step", [lambda x, last: None, lambda x, last: Step(np.linalg.solve([[0.0]], [x]))])
def test_a_lost_or_singular_iteration_has_no_solution(step):
    assert newton(step, 1.0, 10) is None


def test_steps_grow_to_full_length_shrink_at_an_obstacle_and_fail_at_a_wall():
    def step(x, length):
        if x + length > 3:
            raise NumericalError("the wall")
        return x + length

    points = march(step, 0.0, growth=1.5, shortest=1e-3)
    assert list(islice(points, 4)) == pytest.approx([0.5, 1.25, 2.25, 2.65])
    rest = []
    with pytest.raises(NumericalError, match="the wall"):
        rest.extend(points)
    assert 3 - 2.5e-3 < rest[-1] <= 3


class Circle:
    def equations(self, y):
        return np.array([y @ y - 1]), 2 * y[None]

    def stride(self, y):
        return np.full(2, 0.2)


def test_a_closed_curve_is_followed_once_round_both_its_folds():
    first = arclength.begin(Circle(), np.array([1.0, 0.0]))
    x, y = np.transpose([first.y, *(point.y for point in arclength.follow(Circle(), first, {}))])
    assert_allclose(np.hypot(x, y), 1, rtol=1e-12)
    angles = np.unwrap(np.arctan2(y, x))
    assert (np.diff(angles) > 0).all()
    assert angles[-1] == pytest.approx(2 * np.pi)


def test_a_curve_ends_exactly_on_its_limit():
    first = arclength.begin(Circle(), np.array([1.0, 0.0]))
    *_, last = arclength.follow(Circle(), first, {1: (-0.6, 0.6)})
    assert (last.y[0], last.y[1]) == (pytest.approx(0.8, rel=1e-12), 0.6)
