"""Against the stored paths of the same run, and against exact laws."""

import numpy as np
import pytest
from scipy import stats

import mediaepi as me

# x is Brownian motion with drift, which Euler's method follows exactly.
WALK = me.Model({"x": "drift + xi"}, {"drift": 0.5}, noise=["xi"], signed=["x"])
EXPLODING = me.Model({"x": "x^3 + xi"}, noise=["xi"], signed=["x"])


def run(recorder, paths=2000, model=WALK, t_end=4, dt=0.1, **more):
    return me.ensemble(model, paths, t_end, dt, seed=1, record={"r": recorder, **more})


@pytest.mark.parametrize("paths", [1, 7, 3000, 70_000])
def test_quantiles_are_within_their_resolution_on_any_scale(paths):
    of = ["x", "71666 + x/1000", "exp(4*x)", "-exp(4*x)", "max(x, 0)", "x^5", "x + 1e9*(x > 2)", "t"]
    levels = [0, 0.025, 0.3, 0.5, 0.975, 1]
    ens = run(me.Quantiles(of, levels=levels, every=1), paths, all=me.Paths(1, of=of))
    for name in of:
        exact = np.quantile(ens["all"][name], levels, axis=0)
        assert np.all(np.abs(ens["r"][name] - exact) <= ens["r"].resolution[name] + 1e-13 * np.abs(exact))
        np.testing.assert_array_equal(ens["r"][name][[0, -1]], exact[[0, -1]])


def test_exponential_growth_over_many_decades_is_as_accurate_as_sampling_allows():
    record = run(me.Quantiles("exp(2*x)", every=2, after=2), 20_000, t_end=20)["r"]
    scores, spread = stats.norm.ppf(record.levels)[:, None], 2 * np.sqrt(record.t)
    exact = np.exp(record.t + spread * scores)
    error = spread * np.sqrt(record.levels * (1 - record.levels) / 20_000)[:, None] / stats.norm.pdf(scores)
    assert np.all(np.abs(np.log(record["exp(2*x)"] / exact)) < 4 * error)
    assert np.median(record.error["exp(2*x)"] / (exact * error)) == pytest.approx(1, abs=0.15)


def test_a_value_that_many_paths_share_is_given_exactly():
    record = run(me.Quantiles("clip(x, 1, 3)", levels=[0.1, 0.9], after=4))["r"]
    assert record["clip(x, 1, 3)"].ravel().tolist() == [1, 3]
    assert not record.resolution["clip(x, 1, 3)"].any()


def test_quantiles_that_the_pilot_could_not_resolve_are_warned_of():
    cluster = "where(abs(x - 0.5*t) < 0.05, 1000 + x, exp(x)/1e9) + 1e5*(abs(x - 0.5*t) < 0.002)"
    with pytest.warns(RuntimeWarning, match="quantiles are coarse.*to within"):
        run(me.Quantiles(cluster, levels=[0.99]))


def test_failed_paths_are_left_out():
    with pytest.warns(RuntimeWarning, match="non-finite"):
        ens = run(
            me.Quantiles(every=0.5), 500, EXPLODING, 1, 0.01, all=me.Paths(0.5), up=me.Threshold("x", 1)
        )
    assert ens["r"].count == ens["up"].count == 500 - len(ens.failed)
    exact = np.quantile(np.delete(ens["all"]["x"], ens.failed, axis=0), ens["r"].levels, axis=0)
    assert np.all(np.abs(ens["r"]["x"] - exact) <= ens["r"].resolution["x"] + 1e-12)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(ens["up"].time)), ens.failed)


def test_undefined_expressions_warn():
    with pytest.warns(RuntimeWarning, match="NaN at such times"):
        record = run(me.Quantiles("sqrt(x + 1)", every=4))["r"]
    np.testing.assert_array_equal(record["sqrt(x + 1)"][2], [1, np.nan])
    with pytest.warns(RuntimeWarning, match="undefined on .* paths"):
        ens = run(
            me.Threshold("sqrt(x + 1)", 2), up=me.Threshold("x", 3), down=me.Threshold("x", -1, below=True)
        )
    np.testing.assert_array_equal(np.isnan(ens["r"].time), ens["down"].time < ens["up"].time)


@pytest.mark.parametrize(
    ("level", "below", "after"), [(2, False, 0), (0, False, 0), (-0.5, True, 0), (1, True, 2.3)]
)
def test_first_passage_is_that_of_the_stored_path(level, below, after):
    ens = run(me.Threshold("x", level, below=below, after=after), 300, all=me.Paths(0.1, after=after))
    past = ens["all"]["x"] <= level if below else ens["all"]["x"] >= level
    times = np.where(past.any(axis=1), ens["all"].t[past.argmax(axis=1)], np.inf)
    np.testing.assert_allclose(ens["r"].time, times)
    assert ens["r"].probability == past.any(axis=1).mean()
    np.testing.assert_allclose(ens["r"].probability_by(ens["all"].t), (past.cumsum(axis=1) > 0).mean(axis=0))


def test_first_passage_follows_the_inverse_gaussian_law():
    record = run(me.Threshold("x", 2), 40_000, dt=0.01)["r"]
    level = 2 + 0.5826 * np.sqrt(0.01)  # what looking only at the steps adds (Broadie, Glasserman and Kou)
    law = stats.invgauss(1 / (0.5 * level), scale=level**2)
    np.testing.assert_allclose(record.probability_by([1, 2, 4]), law.cdf([1, 2, 4]), atol=3 * record.error)
    interval = stats.binomtest(round(record.probability * 40_000), 40_000).proportion_ci()
    assert record.interval == pytest.approx(tuple(interval))


def test_an_event_that_was_never_seen_still_has_an_interval():
    record = run(me.Threshold("x", 100), 100)["r"]
    assert record.probability == 0
    assert record.interval == pytest.approx((0, 1 - 0.025**0.01))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: me.Quantiles(levels=[5, 95]), "from 0 to 1"),
        (lambda: me.Quantiles(levels=[0.9, 0.1]), "increase"),
        (lambda: me.Quantiles(1.0), "expression as text"),
        (lambda: me.Threshold(["x"], 1), "one expression"),
        (lambda: me.Threshold("x", np.nan), "finite"),
        (lambda: run(me.Threshold("x", 1, after=5)), "later than t_end"),
        (lambda: run(me.Threshold("x", 1))["r"].probability_by(5), "end of the run"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
