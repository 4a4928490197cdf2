"""The vector functions against extended precision, and against NumPy on special values."""

import mpmath
import numpy as np
import pytest
from kernels.codegen.lanes import vector_function

COUNT = 100_000
SPECIAL = np.array(
    [0.0, 5e-324, 1e-310, 1e-200, 0.5, 1, 2, 3, 2.5, 745, 1e15, 1e200, 1.79e308, np.inf, np.nan]
)
SPECIAL = np.concatenate([SPECIAL, -SPECIAL])
UNARY = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "abs": np.abs,
    "floor": np.floor,
    "log1p": np.log1p,
    "expm1": np.expm1,
}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def assert_within_4_ulp(got, exact):
    rounded = exact.astype(float)
    ordinary = np.isfinite(rounded) & (exact != 0)
    np.testing.assert_array_equal(got[~ordinary], rounded[~ordinary])
    np.testing.assert_array_equal(np.signbit(got[exact == 0]), np.signbit(exact[exact == 0]))
    ulp = np.spacing(np.abs(rounded[ordinary]).clip(max=1e308))
    assert np.max(np.abs(got[ordinary] - exact[ordinary]) / ulp) <= 4


def samples(seed):
    rng = np.random.default_rng(seed)
    sizes = np.concatenate([10 ** rng.uniform(-320, 308, COUNT), 10 ** rng.uniform(-3, 13, COUNT)])
    near_one = 1 + rng.normal(size=COUNT) * 10 ** rng.uniform(-16, 0, COUNT)
    spans = [rng.uniform(-span, span, COUNT) for span in (1, 3, 30, 750)]
    return np.concatenate([SPECIAL, sizes, -sizes, near_one, *spans])


@pytest.mark.parametrize("name", UNARY)
def test_unary_function(name):
    x = samples(1)
    assert_within_4_ulp(vector_function(f"{name}(x)")(x), UNARY[name](x.astype(np.longdouble)))


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_next_to_their_zeros(name):
    x = np.floor(10 ** np.linspace(0, 11.8, 2000)) * (np.pi / 2)
    with mpmath.workdps(60):
        exact = np.array([float(getattr(mpmath, name)(value)) for value in x])
    assert_within_4_ulp(vector_function(f"{name}(x)")(x), exact)


def test_erf():
    x = np.concatenate([SPECIAL, samples(6)[::150], np.linspace(0.9, 6.1, 2000)])
    with mpmath.workdps(30):
        exact = np.array([float(mpmath.erf(value)) if value else value for value in x])
    assert_within_4_ulp(vector_function("erf(x)")(x), exact)


def test_mod_is_that_of_numpy_to_the_bit():
    rng = np.random.default_rng(7)
    periods = rng.choice([0.1, -0.1, 7, 1 / 3, 365.25], COUNT)
    multiples = periods * rng.integers(-(10**6), 10**6, COUNT)
    pairs = [(samples(7), samples(8)), np.meshgrid(SPECIAL, SPECIAL)]
    pairs += [(np.nextafter(multiples, to), periods) for to in (-np.inf, multiples, np.inf)]
    for x, y in pairs:
        np.testing.assert_array_equal(vector_function("mod(x, y)")(x, y), np.mod(x, y))


@pytest.mark.parametrize(
    "times",
    [
        np.linspace(0, 30, 301),
        np.sort(np.random.default_rng(9).normal(size=1000)),
        np.geomspace(1e-300, 1e300, 512),
        np.append(np.arange(20) * 1e-320, [1, 1.7e308]),
        np.arange(-17.0, 18) * 1e307,
        np.arange(16.0),
        np.arange(17.0),
    ],
)
def test_a_long_table_at_and_beside_each_of_its_times(times):
    x = np.concatenate(
        [SPECIAL[SPECIAL == SPECIAL], *(np.nextafter(times, to) for to in (-np.inf, times, np.inf))]
    )
    found = vector_function(f"steps(x, {times.tolist()}, {list(range(len(times)))})")
    np.testing.assert_array_equal(found(x), (times[1:] <= x[:, None]).sum(axis=1))
    assert found(np.nan) == 0


def test_power_up_to_overflow_and_underflow():
    rng = np.random.default_rng(2)
    x = np.concatenate([rng.uniform(0.5, 2, COUNT), 10 ** rng.uniform(-300, 300, COUNT)])
    y = rng.uniform(-750, 750, x.size) / np.log(x)
    assert_within_4_ulp(vector_function("x**y")(x, y), x.astype(np.longdouble) ** y)


def test_power_of_special_values():
    x, y = np.meshgrid(SPECIAL, SPECIAL)
    assert_within_4_ulp(vector_function("x**y")(x, y), np.power(x.astype(np.longdouble), y))


@pytest.mark.parametrize("n", [-3, -1, 2, 3, 4, 5, 10, 33, 64, 65])
def test_integer_power(n):
    x = samples(3)[::3]
    x = np.concatenate([SPECIAL, x])
    assert_within_4_ulp(vector_function(f"x**{n}")(x), np.power(x.astype(np.longdouble), float(n)))


@pytest.mark.parametrize(
    ("text", "naive"),
    [
        ("min(x, y)", np.minimum),
        ("max(x, y)", np.maximum),
        ("max(2, x) + min(y, 1)", lambda x, y: np.maximum(2, x) + np.minimum(y, 1)),
        ("clip(x, -1, 2)", lambda x, y: np.clip(x, -1, 2)),
        ("where(x < y, x, 7)", lambda x, y: np.where(x < y, x, 7)),
        ("where(x, 1, y)", lambda x, y: np.where(x, 1, y)),
        ("(x >= y) + 2*(x != y) + 4*(x == y)", lambda x, y: (x >= y) + 2 * (x != y) + 4 * (x == y)),
        ("0 < x <= y", lambda x, y: (x > 0) & (x <= y)),
        ("interp(x, [-1, 1, 2, 4], [3, 5, 0, 1])", lambda x, y: np.interp(x, [-1, 1, 2, 4], [3, 5, 0, 1])),
    ],
)
def test_piecewise_function(text, naive):
    x, y = np.meshgrid(SPECIAL, SPECIAL)
    np.testing.assert_array_equal(vector_function(text)(x, y), naive(x, y))


@pytest.mark.parametrize("text", ["log(x)", "sin(x)", "x**1.7", "log1p(x)", "mod(x, 0.3)"])
def test_a_lane_does_not_depend_on_unusual_neighbours(text):
    x = np.random.default_rng(4).uniform(0.1, 9, 3200)
    mixed = x.copy()
    mixed[::8], mixed[3::24] = np.inf, 0
    usual = mixed == x
    np.testing.assert_array_equal(vector_function(text)(mixed)[usual], vector_function(text)(x)[usual])


@pytest.mark.parametrize("largest", [1, 4])
def test_power_with_a_small_exponent(largest):
    rng = np.random.default_rng(5)
    x = np.concatenate([rng.uniform(0.5, 2, 3 * COUNT), 10 ** rng.uniform(-300, 300, COUNT)])
    y = largest * rng.choice([-1, 1], x.size) * rng.uniform(0, 1, x.size) ** 0.1
    assert_within_4_ulp(vector_function("x**y")(x, y), x.astype(np.longdouble) ** y)


def test_power_is_exact_where_it_can_be():
    x, y = np.meshgrid(2.0 ** np.arange(-240, 241, 4), np.arange(-4, 4.1, 0.25))
    np.testing.assert_array_equal(vector_function("x**y")(x, y), np.ldexp(1.0, (np.log2(x) * y).astype(int)))
