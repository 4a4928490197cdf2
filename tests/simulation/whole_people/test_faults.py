"""What whole people cannot do is refused by name, and a bad rate fails its path."""

import numpy as np
import pytest
from simulation.whole_people.people import ends, run

import mediaepi as me

DECAY = me.Model(flows={"recovery": "I -> R: g*I"}, parameters={"g": 0.1, "n": 5}, initial={"I": "n"})


def changed(**keys):
    return me.Model(**DECAY.to_dict() | {"initial": {"I": "n"}} | keys)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (me.Model({"I": "-I"}), {}, "method='binomial' .* has none. Write .* `flows`"),
        (DECAY, {"dt": None}, "dt must be given with method='binomial'"),
        (DECAY, {"increments": np.zeros((3, 4, 0))}, "increments cannot be given"),
        (DECAY, {"method": "binomal"}, "did you mean 'binomial'"),
        (DECAY.replace(n=0.01), {}, "I starts at 0.01, .* whole number .* not in shares"),
        (DECAY.replace(n=1e-12), {}, "I starts at 1e-12,"),
        (DECAY.replace(n=1e10 + 0.5), {}, "I starts at 10000000000.5,"),
        (DECAY.replace(n=1e17), {}, r"from 0 to 1e\+15$"),
        (changed(signed=["I"]).replace(n=-2), {}, "I starts at -2,"),
        (DECAY, {"history": {"I": 4.6, "R": 1.2}}, "initial={'I': 5, 'R': 1}"),
        (DECAY, {"vary": {"I": [1, 2, 2.5]}}, "I starts at 2.5 on path 2, .* `vary`"),
        (changed(stages={"I": 2}), {"vary": {"n": [1, 2.5, 2]}}, "I starts at 2.5 on path 1,"),
        (changed(groups=["a", "b"], initial={"I": [1, 0.5]}), {}, r"I\[b\] starts at 0.5,"),
    ],
)
def test_a_bad_call(model, options, message):
    with pytest.raises(ValueError, match=message):
        run(model, **{"paths": 3, "t_end": 4, "dt": 1} | options)


def test_a_count_may_be_off_by_rounding_or_be_replaced():
    model = DECAY.replace(g=0, n=0.07 * 100)
    assert model.initial["I"] != 7
    assert run(model, 1, 1, 1).start["I"] == ends(model, 1, 1, 1)["I"][0] == 7
    assert ends(model.replace(n=0.5), 2, 1, 1, vary={"I": [0.07 * 100, 1]})["I"].tolist() == [7, 1]


@pytest.mark.parametrize(
    "rate",
    [
        "new(t - 2)",
        "g*I(t - 2)",
        "3",
        "steps(t, [0, 3], [0, 5])",
        "50*(S > 1e4)",
        "g*(S == 7)*(t > 2)",
    ],
)
def test_an_exit_that_does_not_vanish_with_its_source(rate):
    flows = {"new": "-> I: g*S", "recovery": f"I -> R: {rate}", "none": "S ->: 0"}
    with pytest.raises(
        me.ModelError, match=r"flow recovery does not vanish when I is empty.*I under `stages`"
    ):
        run(changed(flows=flows, noise=["xi"], initial={"S": 7}), 32, 4, 1)


def test_one_that_only_the_run_shows():
    flows = {"recovery": "I -> R: 5*(R == 123456789)"}
    with pytest.raises(me.ModelError, match="flow recovery does not vanish"):
        run(changed(flows=flows, initial={"R": 123456789}), 1, 4, 1)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [("min(g*I, 0.2)", 0.04), ("0.3*(I > 0)", 0.06), ("1 - exp(-I)", 0.19865), ("g*I + (g - 0.1)", 0.1)],
)
def test_any_other_rate_is_shared_by_those_in_its_source(rate, hazard):
    model = changed(flows={"recovery": f"I -> R: {rate}"})
    assert ends(model, 100_000, 1, 1)["I"].mean() == pytest.approx(5 * np.exp(-hazard), abs=0.01)
    assert (ends(model, 100, 500, 1)["R"] == 5).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"flows": {"a": "I -> R: (g + xi)*I", "b": "R ->: (g + xi)*R"}},
            "xi enters the flows a, b; give each",
        ),
        ({"flows": {"a": "I -> R: (g + xi)*I", "b": "-> R: a/2"}}, "xi enters the flows a, b"),
        (
            {"flows": {"a": "I -> R: (g + xi)*I"}, "equations": {"M": "xi"}},
            "xi enters the flow a and also M;",
        ),
        ({"flows": {"a": "I -> R: g*I + xi"}}, "noise of the flow a does not vanish when I is empty"),
        (
            {"flows": {"a": "I ->: I*sum(1 + xi)"}, "groups": 2, "initial": {"I": [1, 1]}, "noise": ["xi[]"]},
            r"xi\[0\] enters a\[0\], a\[1\]; write it outside",
        ),
        ({"flows": {"a": "I -> R: xi*I"}}, "xi is all of the rate of the flow a"),
        ({"flows": {"a": "I -> R: exp(xi)*I"}, "calculus": "stepwise"}, "other than linearly"),
        (
            {"flows": {"a": "I -> R: (g + xi)*I"}, "groups": 2, "parameters": {"g": [1, 2], "n": 5}},
            r'in every group; .* noise = \["xi\[\]"\]',
        ),
    ],
)
def test_a_noise_that_no_one_gamma_number_can_stand_for(keys, message):
    with pytest.raises(me.ModelError, match=message):
        run(changed(**{"noise": ["xi"]} | keys), 1, 1, 1)


@pytest.mark.parametrize("value", ["0.7*I + 0.01", "I - 6"])
@pytest.mark.parametrize("stages", [{}, {"I": 2}])
def test_an_event_that_leaves_no_count(value, stages):
    events = {"fine": {"at": [1], "set": {"R": 3}}, "cull": {"when": "t > 2", "set": {"R": 0, "I": value}}}
    model = changed(events=events, stages=stages)
    assert run(model, 3, 2, 1).failed.size == 0
    with pytest.raises(me.ModelError, match=r"event cull leaves I fractional or negative.*floor"):
        run(model, 3, 4, 1)


@pytest.mark.parametrize(
    "flows",
    [{"a": "I -> R: g*I/n"}, {"a": "-> I: g/n"}, {"a": "I -> R: I/9", "b": "I ->: g*I/n*(1 + 30*xi)"}],
)
def test_a_negative_or_infinite_rate_fails_its_path(flows):
    model = changed(flows=flows, initial={"I": 5}, noise=["xi"])
    vary = {"g": [0.1, -1e-9, 0.1, 0, 0.1], "n": [1, 1, 0, 0, 1]}
    with pytest.warns(RuntimeWarning, match=r"3 of 5 paths \(1, 2, 3\) went non-finite.*rate of no flow"):
        found = run(model, 5, 3, 1, vary=vary, record={"end": me.Final(), "band": me.Moments(of="I")})
    assert found.failed.tolist() == [1, 2, 3]
    assert found["band"].mean["I"][-1] == found["end"]["I"][[0, 4]].mean()


def test_a_population_that_has_died_out_has_not_failed():
    model = me.Model(
        {"X": "infection + erlang(I/(S + I), 3, 1)"},
        groups=2,
        flows={"infection": "S -> I: (1 + xi)*S*sum(I/(S + I))", "a": "S ->: g*S", "b": "I ->: I"},
        parameters={"g": [1, 0]},
        initial={"S": [3, 1000], "I": [3, 0]},
        noise=["xi"],
    )
    end = ends(model, 100, 50, 1, of=["S[0] + I[0]", "X", "infection"])
    assert not end["S[0] + I[0]"].any()
    assert np.isfinite(end.values).all()


@pytest.mark.parametrize("rest", ["0.03*I - admission", "(1 - g - n)*I/5", "-admission + 0.03*I"])
def test_a_rate_that_only_rounding_makes_negative_is_zero(rest):
    flows = {"admission": "I -> H: min(0.03*I, 2)", "overflow": f"I -> D: {rest}"}
    model = changed(flows=flows, parameters={"g": 0.8, "n": 0.2}, initial={"I": 50})
    assert not ends(model, 100, 50, 0.1)["D"].any()


def test_growth_beyond_exact_counting_fails():
    with pytest.warns(RuntimeWarning, match="non-finite"):
        assert run(changed(flows={"birth": "-> I: I"}), 2, 70, 1).failed.tolist() == [0, 1]


def test_the_step_is_not_checked_but_memory_and_pulses_are():
    assert run(DECAY, 1, 100, 50, accuracy=0.01).step_error is None
    with pytest.warns(RuntimeWarning, match=r"erlang\(recovery, n, 4\) lasts 0.5, .* Try dt=0.2"):
        ends(DECAY, 2, 4, 1, of="erlang(recovery, n, 4)", vary={"n": [2, 9]})
    with pytest.warns(RuntimeWarning, match="has a pulse near t = 10"):
        run(changed(flows={"visit": "-> I: 100*(10.2 < t < 10.4)"}), 1, 20, 1)
