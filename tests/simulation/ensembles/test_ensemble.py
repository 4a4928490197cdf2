"""The rules for ensembles, and the recorders against the paths themselves."""

import pickle
import tracemalloc

import numpy as np
import pytest
from runs import NOISY, RECORDERS, assert_same, run

import mediaepi as me
from mediaepi.simulation.ensembles import engine, scheduler


def test_recorders_agree_with_the_paths():
    box = [(0.9, 1.1), (0.8, 1.3)]
    ens = run(
        paths=1000,
        record={
            "all": me.Paths(0.01),
            "some": me.Paths(every=0.5, first=45, of="x*y", after=1),
            "end": me.Final(),
            "band": me.Moments(0.25),
            "top": me.Peak("x - y"),
            "joint": me.Density("x", "y", bins=(7, 9), after=4, every=0.1, range=box),
        },
    )
    x, y, t = ens["all"]["x"], ens["all"]["y"], ens["all"].t
    np.testing.assert_array_equal(ens["end"]["y"], y[:, -1])
    np.testing.assert_array_equal(ens["some"]["x*y"], (x * y)[:45, 100::50])
    np.testing.assert_allclose(ens["some"].t, t[100::50])
    np.testing.assert_allclose(ens["band"].mean["x"], x[:, ::25].mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(ens["band"].variance["y"], y[:, ::25].var(axis=0, ddof=1), rtol=1e-12)
    np.testing.assert_array_equal(ens["top"].size, (x - y).max(axis=1))
    np.testing.assert_allclose(ens["top"].time, t[(x - y).argmax(axis=1)])
    counts = np.histogram2d(x[:, 400::10].ravel(), y[:, 400::10].ravel(), (7, 9), box)[0]
    np.testing.assert_array_equal(ens["joint"].counts, counts)
    assert ens["joint"].outside == x[:, 400::10].size - counts.sum() > 0


def test_a_small_variance_survives_a_large_mean():
    model = me.Model({"x": "1e-3*xi"}, initial={"x": 1e9}, noise=["xi"])
    ens = me.ensemble(model, 3000, 1, 0.001, seed=1, record={"end": me.Final(), "band": me.Moments(1)})
    assert ens["band"].variance["x"][-1] == pytest.approx((ens["end"]["x"] - 1e9).var(ddof=1), rel=1e-4)


def test_same_bits_for_any_threads():
    assert_same(run(threads=1), run(threads=2), run(threads=5))


def test_same_bits_however_the_work_is_cut(monkeypatch):
    options = {"vary": {"tau": np.linspace(0, 1, 150), "x": np.linspace(0.5, 1, 150)}, "paths": 150}
    whole = run(**options)
    monkeypatch.setattr(engine, "CALL_NANOSECONDS", 1e4)
    monkeypatch.setattr(scheduler, "_LOCAL_SECONDS", 0)
    monkeypatch.setattr(scheduler, "_LOCAL_BYTES_PER_SECOND", np.inf)
    assert_same(whole, run(**options))


@pytest.mark.parametrize("name", RECORDERS)
def test_same_bits_whatever_else_is_recorded(name):
    assert_same(run(record={name: RECORDERS[name]}), run())


@pytest.mark.filterwarnings("ignore:.*too few paths to judge")
def test_a_path_is_the_same_among_few_or_many():
    np.testing.assert_array_equal(run(paths=10)["end"].values, run()["end"].values[:, :10])


@pytest.mark.parametrize("method", ["euler", "heun"])
def test_a_varied_path_is_that_of_the_replaced_model(method):
    rng = np.random.default_rng(1)
    vary = {name: np.r_[0, rng.uniform(0.1, 0.3, 39)] for name in ("tau", "sigma", "x")}
    options = {"paths": 40, "method": method, "record": None}
    varied = run(vary=vary, **options)
    for path in (0, 5, 39):
        alone = run(NOISY.replace({name: values[path] for name, values in vary.items()}), **options)
        np.testing.assert_array_equal(varied["end"].values[:, path], alone["end"].values[:, path])


def test_a_varied_state_keeps_a_history_that_was_given():
    model = me.Model({"x": "0", "y": "x(t - 1)"})
    options = {"paths": 2, "t_end": 2, "dt": 0.125, "vary": {"x": [1, 2]}}
    assert me.ensemble(model, **options)["end"]["y"].tolist() == [2, 4]
    assert me.ensemble(model, **options, history={"x": 5})["end"]["y"].tolist() == [6, 7]


def test_a_history_need_not_be_defined_before_the_longest_delay():
    from math import sqrt

    model = me.Model({"x": "x(t - 1)"})
    end = me.ensemble(model, 1, 1, 0.003, method="heun", history={"x": lambda t: sqrt(t + 1)})["end"]["x"]
    assert end == pytest.approx(1 + 2 / 3, abs=1e-3)


def test_a_drawn_seed_is_kept():
    first, second = run(seed=None), run(seed=None)
    assert first.seed != second.seed
    assert_same(first, run(seed=first.seed))


def test_samples_off_the_grid_report_their_true_times():
    record = me.ensemble(me.Model({"x": "1"}), 1, 10, 0.3, record={"x": me.Paths(1)})["x"]
    np.testing.assert_allclose(record["x"][0], record.t)
    np.testing.assert_allclose(record.t, np.arange(11), atol=0.15)
    assert record.t[-1] == 10


def test_failed_paths_are_counted_and_left_out_from_the_start():
    start = np.full(3000, 0.1)
    start[[3, 40, 2999]] = 2
    start[::2] = 0.2
    record = {"end": me.Final(), "band": me.Moments(0.1), "top": me.Peak("x")}
    with pytest.warns(
        RuntimeWarning, match=r"2 of 3000 paths \(3, 2999\) went non-finite.*smaller dt"
    ) as caught:
        ens = me.ensemble(me.Model({"x": "x^2"}), 3000, 1, 0.001, vary={"x": start}, record=record)
    assert len(caught) == 1
    sound = start < 1
    assert ens.failed.tolist() == [3, 2999]
    assert ens["band"].count == 2998
    assert ens["band"].mean["x"][[0, -1]] == pytest.approx(
        [start[sound].mean(), ens["end"]["x"][sound].mean()]
    )
    np.testing.assert_array_equal(np.isfinite(ens["top"].size), sound)


def test_a_run_in_which_every_path_fails_has_no_statistics():
    with pytest.warns(RuntimeWarning, match="5 of 5 paths"):
        ens = me.ensemble(me.Model({"x": "clip(log(x - 1), 0, 1)"}), 5, 1, 0.1, record={"band": me.Moments()})
    assert np.isnan(ens["band"].mean["x"]).all()


def test_paths_that_dip_below_zero_are_counted_and_not_clipped():
    model = me.Model({"x": "xi", "y": "-1"}, initial={"x": 1}, noise=["xi"], signed=["y"])
    with pytest.warns(RuntimeWarning, match="go negative.*signed"):
        ens = me.ensemble(model, 500, 1, 0.01, seed=1, record={"all": me.Paths(0.01)})
    dipped = ens["all"]["x"].min(axis=1) < 0
    assert ens.negative.tolist() == np.flatnonzero(dipped).tolist()
    assert (ens["all"]["x"][dipped, -1] > 0).any()


def test_memory_does_not_grow_with_the_steps():
    def peak_bytes(t_end):
        record = {"top": me.Peak("x"), "band": me.Moments(t_end / 10)}
        tracemalloc.start()
        run(paths=32, t_end=t_end, record=record, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(10)
    assert peak_bytes(10_000) < peak_bytes(10) + 100_000


def test_two_hundred_states_against_a_matrix_product():
    rng = np.random.default_rng(2)
    rates, start = rng.uniform(0.1, 1, 200), rng.uniform(1, 2, 200)
    model = me.Model(
        {f"x{i}": f"k{i}*(x{(i + 1) % 200}(t - tau) - x{i})" for i in range(200)},
        {"tau": 0} | {f"k{i}": rate for i, rate in enumerate(rates)},
        {f"x{i}": value for i, value in enumerate(start)},
    )
    step = 0.1 * rates[:, None] * (np.roll(np.eye(200), 1, axis=1) - np.eye(200))
    expected = np.linalg.matrix_power(np.eye(200) + step + step @ step / 2, 20) @ start
    np.testing.assert_allclose(me.ensemble(model, 33, 2, 0.1, method="heun")["end"].values[:, 32], expected)


@pytest.mark.parametrize(("of", "scale"), [(["x^2", "1e4*x^2"], "log"), (["x^2", "2*x^2"], "linear")])
def test_means_of_very_different_sizes_are_drawn_on_a_logarithmic_axis(of, scale):
    assert run(paths=8, record={"band": me.Moments(of=of)})["band"].plot().get_yscale() == scale


def test_results_pickle_print_draw_and_cannot_be_changed():
    ens = run(paths=50)
    copy = pickle.loads(pickle.dumps(ens))
    assert_same(ens, copy)
    assert all(name in repr(ens) for name in RECORDERS)
    for name in ens:
        ax = ens[name].plot()
        assert ax.get_xlabel()
        assert ax.has_data()
    with pytest.raises(ValueError, match="read-only"):
        copy["end"]["x"][0] = 0
    with pytest.raises(KeyError, match="did you mean 'band'"):
        ens["bands"]


@pytest.mark.parametrize(("progress", "lines"), [(None, 0), (False, 0), (True, 1)])
def test_no_bar_floods_a_log(capsys, progress, lines):
    run(progress=progress, record=None)
    log = capsys.readouterr().err
    assert log.count("\n") == lines
    assert "\r" not in log


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run(progress=True, record=None)
    assert "100%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "seaqvr"}, r"mediaepi.load\('seaqvr'\)"),
        ({"paths": 0}, "paths must be at least 1"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"dt": -1}, "dt must be positive"),
        ({"dt": 100}, "dt = 100 is longer than t_end"),
        ({"dt": 1e-300}, "steps, more than the limit"),
        ({"t_end": np.nan}, "t_end must be finite"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"method": "huen"}, "did you mean 'heun'"),
        ({"history": {"X": 1}}, "history: unknown state 'X'; did you mean 'x'"),
        ({"history": {"x": lambda t: None}}, "history of x at t = 0 must be a number"),
        ({"history": [1, 2]}, "history must be a trajectory, an equilibrium or a mapping"),
        ({"vary": {"sigm": [1]}}, "did you mean 'sigma'"),
        ({"vary": {"tau": [1, 2]}}, "one value for each of the 3000 paths"),
        ({"vary": {"tau": [1, -2]}, "paths": 2}, "delay of x, from tau, is -2"),
        ({"vary": {"tau": [1, np.inf]}, "paths": 2}, "must be finite"),
        ({"vary": {"x": [1]}, "initial": {"x": 1}, "paths": 1}, "x is in both"),
        ({"increments": np.zeros((3, 4))}, r"\(3000, 600, 1\), not \(3, 4\)"),
        ({"record": {"a": me.Final}}, r"write Final\(...\)"),
        ({"record": [me.Final()]}, "record must map names"),
        ({"record": {"a": me.Peak("xx")}}, "record 'a'.*did you mean 'x'"),
        ({"record": {"a": me.Peak("x(t + 1)")}}, "future"),
        ({"record": {"a": me.Paths(0.001)}}, "shorter than the step"),
        ({"record": {"a": me.Moments(after=99)}}, "later than t_end"),
        ({"record": {"a": me.Paths(0.01)}, "paths": 10**9}, r"needs about [\d,.]+ GB.*record 'a'"),
        ({"model": NOISY.replace(tau=1e12)}, "GB is for the delay ring"),
        ({"executor": 4}, "executor must be"),
        ({"comm": "world"}, "comm must be an mpi4py communicator"),
    ],
)
def test_bad_input_names_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
