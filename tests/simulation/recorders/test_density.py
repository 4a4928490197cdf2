"""Densities against exact ones, and their errors against the scatter of repeated runs."""

import numpy as np
import pytest
from reference import outside
from scipy import stats

import mediaepi as me

# Its stationary density is the standard normal. A `trend` moves the mean.
RELAXING = me.Model(
    {"x": "rate*(trend*t - x) + sqrt(2*rate)*xi", "y": "rate*(x - y) + eta"},
    {"rate": 1, "trend": 0},
    noise=["xi", "eta"],
    signed=["x", "y"],
)


def run(recorder, paths=400, seed=1, t_end=30, start=None, more=None, **parameters):
    start = np.random.default_rng(seed).normal(size=paths) if start is None else np.full(paths, start)
    record = {"d": recorder, **(more or {})}
    model = RELAXING.replace(**parameters)
    return me.ensemble(model, paths, t_end, 0.05, seed=seed, method="heun", vary={"x": start}, record=record)


def test_langevin_is_gaussian_in_total_variation():
    record = {"x": me.Density("x", bins=64, after=30)}
    found = me.ensemble(outside("langevin"), 20_000, 60, 0.05, seed=1, method="heun", record=record)["x"]
    exact = np.diff(stats.norm(scale=np.sqrt((1 + np.sin(1)) / (2 * np.cos(1)))).cdf(found.edges[0]))
    shares = found.density * np.diff(found.edges[0])
    assert (np.abs(shares - exact).sum() + abs(shares.sum() - exact.sum())) / 2 < 0.006


def test_marginals_keep_the_samples_that_only_the_other_range_cuts_off():
    box = [(-1, 1.5), (0, 0.5)]
    ens = run(
        me.Density("x", "y", bins=(9, 5), range=box, after=10, every=1), 45, more={"p": me.Paths(1, after=10)}
    )
    for name, bins, ends in zip("xy", (9, 5), box, strict=True):
        samples, marginal = ens["p"][name].ravel(), ens["d"].marginal(name)
        np.testing.assert_array_equal(marginal.counts, np.histogram(samples, bins, ends)[0])
        assert marginal.outside == samples.size - marginal.counts.sum()
    median = ens["d"].marginal("x").quantiles(0.5).value
    assert median == pytest.approx(np.median(ens["p"]["x"]), abs=0.03)


def test_chosen_times_each_get_their_own_histogram():
    more = {"p": me.Paths(1), "one": me.Density("x", at=2)}
    ens = run(me.Density("x", at=[0, 2, 20]), start=0, more=more, trend=5)
    assert ens["d"].t.tolist() == [0, 2, 20]
    for t, record in zip((0, 2, 20), ens["d"], strict=True):
        assert record.window == (t, t)
        np.testing.assert_array_equal(record.counts, np.histogram(ens["p"]["x"][:, t], record.edges[0])[0])
    np.testing.assert_array_equal(ens["one"].density, ens["d"][1].density)
    assert ens["d"][-1].range[0][0] > 80


def test_a_small_spread_about_a_large_value_is_resolved():
    record = run(me.Density("71666 + x/4"), 2000)["d"]
    found = record.quantiles([0.025, 0.5, 0.975])
    assert np.all(np.abs(found.value - 71666 - stats.norm.ppf([0.025, 0.5, 0.975]) / 4) < 4 * found.error)
    assert np.all(found.error < 0.004)
    (mode,) = record.modes()
    assert abs(mode.location[0] - 71666) < 3 * mode.error[0] < 0.1


@pytest.mark.parametrize("paths", [3, 20, 100])
def test_errors_match_the_scatter_of_runs_whose_samples_are_far_from_independent(paths):
    recorder = me.Density("x", bins=40, range=(-5, 5), stationary=False)  # so many runs risk a false alarm
    records = [run(recorder, paths, seed, rate=0.5)["d"] for seed in range(100)]
    for estimate in (
        lambda record: (record.density[20], record.error[20]),
        lambda record: ((smooth := record.smooth(0.3)).density[24], smooth.error[24]),
        lambda record: ((found := record.quantiles(0.7)).value, found.error),
    ):
        values, errors = np.transpose([estimate(record) for record in records])
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.22)


@pytest.mark.parametrize("frequency", [1, 2.3, 7.7])
def test_the_ripples_that_paths_in_step_share_are_no_modes(frequency):
    record = run(me.Density(f"sin({frequency}*t) + x/1e6", bins=128, stationary=False), t_end=500)["d"]
    assert [mode.location[0] for mode in record.modes()] == pytest.approx([-1, 1], abs=0.03)


def test_modes_from_samples_in_time_with_an_oscillation_are_warned_of():
    record = run(me.Density(f"sin({np.pi / 4}*t) + x/1e6", every=1, stationary=False), t_end=500)["d"]
    with pytest.warns(RuntimeWarning, match="some of these 5 modes .* shorter `every`"):
        record.modes()


@pytest.mark.parametrize("paths", [1, 2])
def test_one_or_two_paths_have_no_errors(paths):
    record = run(me.Density("x", stationary=False), paths)["d"]
    assert np.isnan([*record.error, *record.smooth().error, record.quantiles(0.5).error]).all()
    if paths == 2:
        assert np.isnan(record.modes()[0].error).all()
    else:
        with pytest.raises(ValueError, match="single path"):
            record.modes()


def test_smoothing_comes_closer_to_the_truth_and_keeps_the_mass():
    record = run(me.Density("x", bins=200, at=5), 2000)["d"]
    smooth, exact = record.smooth(), stats.norm.pdf(record.centres[0])
    assert np.abs(smooth.density - exact).sum() < 0.4 * np.abs(record.density - exact).sum()
    assert smooth.density.sum() == pytest.approx(record.density.sum())


def test_smoothing_does_not_halve_the_density_at_a_boundary():
    smooth = run(me.Density("abs(x)"), 2000)["d"].smooth(0.2)
    assert smooth.density[0] == pytest.approx(2 * stats.norm.pdf(0), rel=0.04)


@pytest.mark.parametrize("rate", [1, 0.02])
@pytest.mark.parametrize("paths", [2, 5, 40])
@pytest.mark.filterwarnings("ignore:.*too few paths to judge")
def test_a_stationary_run_is_not_said_to_drift(rate, paths):
    runs = [run(me.Density("x", every=1), paths, seed, rate=rate) for seed in range(30)]
    said = [text for ens in runs for text in ens.warnings]
    assert all("too few paths" in text and paths < 40 for text in said)


def test_a_few_long_paths_are_enough_to_judge():
    assert not any(run(me.Density("x"), 3, seed, t_end=200).warnings for seed in range(10))


@pytest.mark.parametrize("of", [("x",), ("y", "x")])
@pytest.mark.parametrize(("paths", "trend"), [(1, 0), (1, 5), (2, 0), (2, 5), (4, 0.08)])
def test_too_few_paths_to_judge_are_warned_of(of, paths, trend):
    with pytest.warns(
        RuntimeWarning, match="too few paths to judge whether .* is stationary.*Run more paths"
    ):
        run(me.Density(*of, range=[(-5, 150)] * len(of), bins=300), paths, trend=trend)


def test_one_path_at_rest_needs_no_more():
    assert not run(me.Density("x"), 1, rate=0).warnings


def test_a_window_of_one_sample_cannot_be_judged():
    with pytest.warns(RuntimeWarning, match="too few samples to judge.*earlier `after`"):
        run(me.Density("x", after=30))


@pytest.mark.parametrize(("paths", "trend"), [(6, 0.3), (100, 0.05), (4000, 0.006)])
def test_a_drifting_run_warns(paths, trend):
    with pytest.warns(RuntimeWarning, match="x is not stationary from t = 5 to 30.*later `after`"):
        run(me.Density("x", after=5), paths, trend=trend)


def test_a_growing_spread_warns_though_the_mean_stays():
    with pytest.warns(RuntimeWarning, match="not stationary"):
        run(me.Density("x", after=10), start=0, rate=0.01)


def test_pooling_from_the_start_warns_with_its_own_remedy():
    with pytest.warns(RuntimeWarning, match="includes the start of the run.*stationary=False"):
        run(me.Density("x"), start=20)
    assert not run(me.Density("x", stationary=False), start=20).warnings


def test_mass_that_the_pilot_missed_warns_unless_the_range_was_given():
    def rare_jumps(seed, **options):
        return run(me.Density("x + 100*(x > 2)", at=9, **options), 1000, seed)

    with pytest.warns(RuntimeWarning, match="% of the samples fell outside the range .* wider `range`"):
        runs = [rare_jumps(seed) for seed in range(8)]  # about half of these pilots see no jump
    assert [bool(ens.warnings) for ens in runs] == [ens["d"].outside > 10 for ens in runs]
    assert rare_jumps(0, range=(-1, 1))["d"].outside > 200


def test_undefined_samples_are_counted_and_warned_of():
    with pytest.warns(RuntimeWarning, match="sqrt.x. was undefined in some samples"):
        ens = run(me.Density("sqrt(x)", at=30, range=(0, 9)), more={"end": me.Final()})
    assert ens["d"].outside == np.count_nonzero(ens["end"]["x"] < 0)
    with pytest.raises(ValueError, match="undefined"):
        ens["d"].quantiles(0.1)


def test_quantiles_that_the_bins_cannot_give():
    with pytest.raises(ValueError, match=r"at 0\.1 lies outside the range"):
        run(me.Density("x", range=(-1, 1)))["d"].quantiles([0.5, 0.1])
    with pytest.warns(RuntimeWarning, match="known only to the bin's width"):
        run(me.Density("exp(3*x)"))["d"].quantiles(0.5)
    with pytest.raises(ValueError, match="no sample of x lies inside"):
        run(me.Density("x", range=(50, 60)))["d"].smooth()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: me.Density(), "one expression"),
        (lambda _: me.Density("x", "x"), "two different"),
        (lambda _: me.Density("x", at=3, after=1), "either at"),
        (lambda _: me.Density("x", stationary="no"), "True or False"),
        (lambda _: run(me.Density("x", at=[3, 2])), "increase"),
        (lambda _: run(me.Density("x", at=[])), "one time"),
        (lambda _: run(me.Density("x", at=31)), "between 0 and t_end"),
        (lambda joint: joint.marginal("X"), "did you mean 'x'"),
        (lambda joint: joint.quantiles(0.5), "marginal"),
        (lambda joint: joint.marginal("x").quantiles(50), "between 0 and 1"),
        (lambda joint: joint.smooth([1, 2, 3]), "bandwidth"),
    ],
)
def test_bad_input(call, message):
    joint = run(me.Density("x", "y", at=1), 32)["d"]
    with pytest.raises(ValueError, match=message):
        call(joint)
