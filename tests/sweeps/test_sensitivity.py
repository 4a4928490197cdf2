import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import mediaepi as me

MODEL = me.Model(equations={"x": "-a*x"}, parameters={"a": 1, "b": 1, "c": 1}, initial={"x": 1})
UNIT = dict.fromkeys("abc", (0, 1))


def of_parameters(function):
    return lambda model: function(*model.parameters.values())


@cache
def correlations():
    outcome = of_parameters(lambda a, b, c: round(math.exp(a) - 2 * b + math.sin(500 * a * b), 1))  # has ties
    return me.prcc(MODEL, UNIT, {"y": outcome}, samples=200, seed=1)


@cache
def ishigami():
    outcome = of_parameters(lambda a, b, c: math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2)
    return me.sobol(MODEL, dict.fromkeys("abc", (-math.pi, math.pi)), {"y": outcome}, samples=2048, seed=1)


def assert_matches_direct_prcc(result, name):
    """Partial correlations follow from the inverse of the correlation matrix, and p-values from its law."""
    table = np.column_stack([*result.points.values(), result.values[name]])
    table = table[~np.isnan(table[:, -1])]
    precision = np.linalg.inv(stats.spearmanr(table).statistic)
    expected = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
    p_values = stats.beta(0.5, (len(table) - table.shape[1]) / 2).sf(expected**2)
    np.testing.assert_allclose(list(result.coefficient[name].values()), expected, atol=1e-10)
    np.testing.assert_allclose(list(result.p_value[name].values()), p_values, rtol=1e-6)


def test_prcc_matches_a_direct_computation():
    assert_matches_direct_prcc(correlations(), "y")


def test_prcc_samples_a_latin_hypercube_of_each_distribution():
    laws = {"a": stats.loguniform(1e-6, 1), "b": stats.norm(3, 2), "x": stats.uniform(2, 3)}
    result = me.prcc(MODEL, laws | {"x": (2, 5)}, {"x0": lambda model: model.initial["x"]}, samples=50)
    for name, law in laws.items():
        assert sorted((50 * law.cdf(result.points[name])).astype(int)) == list(range(50))
    assert dict(result.coefficient["x0"]) == pytest.approx({"a": 0, "b": 0, "x": 1})


def test_prcc_leaves_out_failed_points():
    outcome = of_parameters(lambda a, b, c: math.sqrt(a - 0.25) + b)
    with pytest.warns(RuntimeWarning, match="(?s)NaN at 10 of 40 points.*only the points that have a value"):
        result = me.prcc(MODEL, UNIT, {"y": outcome}, samples=40, seed=1)
    assert_matches_direct_prcc(result, "y")


def test_sobol_matches_the_exact_indices_of_ishigami():
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    table = ishigami().to_xarray().sel(outcome="y")
    for order, exact in {"first_order": [v1, v2, 0], "total_order": [v1 + v13, v2, v13]}.items():
        miss = np.abs(table[order] - np.divide(exact, v1 + v2 + v13))
        assert (miss < 0.015).all()
        assert (miss < 2 * table[f"{order}_error"]).all()
        assert (table[f"{order}_error"] < 0.05).all()


def test_sobol_is_blind_to_the_scale_and_offset_of_an_outcome():
    outcomes = {
        "plain": of_parameters(lambda a, b, c: a + 2 * b),
        "tiny": of_parameters(lambda a, b, c: 1e-200 * (a + 2 * b)),
        "offset": of_parameters(lambda a, b, c: 1e7 + a + 2 * b),
    }
    result = me.sobol(MODEL, UNIT, outcomes, samples=256, seed=2)
    for name in outcomes:
        for table in (result.first_order, result.total_order):
            assert dict(table[name]) == pytest.approx({"a": 0.2, "b": 0.8, "c": 0}, abs=0.01)


def test_sobol_of_one_parameter():
    result = me.sobol(MODEL, {"a": (0, 1)}, {"y": of_parameters(lambda a, b, c: a)}, samples=256, seed=1)
    assert result.total_order["y"]["a"] == pytest.approx(1, abs=0.02)


def test_a_failed_point_leaves_no_sobol_indices():
    with pytest.warns(RuntimeWarning, match="finite at every point"):
        result = me.sobol(MODEL, UNIT, {"y": of_parameters(lambda a, b, c: math.log(a - 0.2))}, samples=16)
    assert math.isnan(result.total_order["y"]["a"])


@pytest.mark.parametrize("method", [me.prcc, me.sobol])
def test_a_constant_outcome_has_no_sensitivity(method):
    with pytest.warns(RuntimeWarning, match="vary"):
        result = method(MODEL, UNIT, {"y": of_parameters(lambda a, b, c: (a + 0.3) - a)}, samples=16)
    assert result.to_xarray().to_dataarray().isnull().all()


@pytest.mark.parametrize("method", [me.prcc, me.sobol])
def test_the_kept_seed_repeats_a_result(method):
    outcomes = {"y": of_parameters(lambda a, b, c: a * b + c)}
    first = method(MODEL, UNIT, outcomes, samples=16)
    assert method(MODEL, UNIT, outcomes, samples=16, seed=first.seed).to_xarray().identical(first.to_xarray())
    assert f"seed {first.seed}" in repr(first)


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        (me.prcc, {"ranges": {"d": (0, 1)}}, "ranges"),
        (me.prcc, {"ranges": {"a": (1, 0)}}, r"ranges\['a'\]"),
        (me.prcc, {"ranges": {"a": [0, 1, 2]}}, r"ranges\['a'\]"),
        (me.prcc, {"ranges": {"x": stats.norm()}}, "negative"),
        (me.prcc, {"samples": 5}, "samples"),
        (me.prcc, {"seed": -1}, "seed"),
        (me.sobol, {"samples": 1000}, "power of 2, such as 1024"),
        (me.sobol, {"outcomes": {"peak": me.PeakSize("x")}}, "needs t_end"),
    ],
)
def test_bad_input(method, changes, message):
    with pytest.raises(ValueError, match=message):
        method(**{"model": MODEL, "ranges": UNIT, "outcomes": {"y": lambda model: 1}} | changes)


def test_tornado_plots_put_the_longest_bar_on_top():
    for result, lengths in (
        (correlations(), correlations().coefficient["y"]),
        (ishigami(), ishigami().total_order["y"]),
    ):
        ax = result.plot()
        names = [label.get_text() for label in ax.get_yticklabels()]
        assert names == sorted(lengths, key=lambda name: abs(lengths[name]))
        assert [bar.get_width() for bar in ax.patches[:3]] == [lengths[name] for name in names]


@pytest.mark.parametrize("family", [stats.uniform, stats.loguniform, stats.randint])
def test_a_family_of_distributions_is_no_range(family):
    with pytest.raises(ValueError, match="family of distributions"):
        me.prcc(MODEL, {"a": family}, {"y": of_parameters(max)})
