import math
from pathlib import Path

import pytest
from scipy.special import lambertw

import mediaepi as me


def test_the_catalogue_is_listed_with_titles(cli):
    rows = [line.split(maxsplit=1) for line in cli("models").splitlines()]
    assert rows == [[name, me.load(name).title] for name in me.catalogue()]


@pytest.mark.parametrize("name", me.catalogue())
def test_a_written_model_loads_as_the_same(cli, name):
    model = me.load(name)
    cli(f"models {name} --out copy.toml")
    assert me.load("copy.toml") == model
    parameter, value = next(iter(model.parameters.items()))
    cli(f"models {name} --set {parameter}={value!r}/3 --out copy.toml")
    assert me.load("copy.toml") == model.replace({parameter: value / 3})


def test_any_text_survives_in_a_written_model_and_never_reaches_the_terminal_raw(cli):
    Path("odd.toml").write_text(
        'title = "\\"\\\\ \\u001b[2J \\u007f 感染 😷\\n"\nparameters = {"β" = 1}\nbounds = {"β" = [0, inf]}\n'
        'equations = {x = "β - x"}\ninitial = {x = 0}',
        encoding="utf-8",
    )
    Path("copy.toml").write_text(cli("models odd.toml"), encoding="utf-8")
    assert me.load("copy.toml").to_dict() == me.load("odd.toml").to_dict()
    assert "\x1b" not in cli("analyse odd.toml") + cli("models odd.toml")


def test_sis_has_its_exact_r0_equilibria_and_roots(cli):
    report = cli.json("analyse sis.toml --set gamma=1/4")
    assert report["r0"] == pytest.approx(2.4)
    assert report["parameters"] == {"beta": 0.6, "gamma": 0.25, "N": 1000}
    found = [
        (one["endemic"], one["stable"], one["state"]["I"], one["rightmost_root"]["real"])
        for one in report["equilibria"]
    ]
    assert found == [
        (False, False, 0, pytest.approx(0.35)),
        (True, True, pytest.approx(1000 * (1 - 1 / 2.4)), pytest.approx(-0.35)),
    ]
    assert report["critical_delay"] is None
    assert "no parameter of this model is a delay" in report["notes"]["critical_delay"]
    assert cli.json("analyse sis.toml --r0-at I=0")["r0"] == pytest.approx(3)


def test_a_delayed_feedback_has_its_exact_root_and_critical_delay(cli):
    report = cli.json("analyse lag.toml --set b=2")
    (only,) = report["equilibria"]
    assert complex(**only["rightmost_root"]) == pytest.approx(lambertw(-2))
    assert report["critical_delay"] == pytest.approx(math.pi / 4)
    assert only["critical_delays"]["tau"]["hopf"]["period"] == pytest.approx(math.pi)
    assert report["r0"] is None
    assert "[infections]" in report["notes"]["r0"]
    assert [f"mediaepi: warning: {text}" for text in report["warnings"]] == cli.err.splitlines()


@pytest.mark.parametrize(
    ("flags", "outcome", "value"),
    [("--up-to 1", "stays_stable", None), ("--set b=-1", "unstable_without_delay", 0)],
)
def test_a_critical_delay_that_is_no_positive_number(cli, flags, outcome, value):
    report = cli.json(f"analyse lag.toml {flags}")
    critical = report["equilibria"][0]["critical_delays"]["tau"]
    assert (critical["outcome"], critical["value"], report["critical_delay"]) == (outcome, value, value)


def test_seaqvr_for_people(cli):
    text = cli("analyse seaqvr --set tau=15")
    assert "R0: 2.02741\nCritical delay: 12.5623\n" in text  # as Hou & Wang print them
    assert "Equilibrium 2: endemic, unstable" in text
    assert f"supercritical Hopf point, period {2 * math.pi / 0.302386:.6g}" in text
    assert "Equilibrium 2: endemic, stable" in cli("analyse seaqvr")


def test_a_delay_that_moves_the_equilibrium_asks_for_an_end(cli):
    assert "pass --up-to" in cli.json("analyse sirs_media")["notes"]["critical_delay"]
    assert "stable for every tau up to 200" in cli("analyse sirs_media --up-to 200")


def test_several_delays_need_a_choice(cli):
    Path("two.toml").write_text(
        'parameters = {a = 0.25, b = 0.5}\nequations = {x = "1 - x(t - a - b)"}\ninitial = {x = 0}'
    )
    report = cli.json("analyse two.toml --up-to 5")
    assert report["critical_delay"] is None
    assert "--delay" in report["notes"]["critical_delay"]
    assert cli.json("analyse two.toml --up-to 5 --delay b")["critical_delay"] == pytest.approx(
        math.pi / 2 - 0.25
    )


def test_a_forced_model_gets_the_reason_in_place_of_numbers(cli):
    Path("forced.toml").write_text('equations = {x = "2 + sin(t) - x"}\ninitial = {x = 1}')
    assert cli.json("analyse forced.toml")["equilibria"] is None
    assert "Equilibria: the equation for x depends on t" in cli("analyse forced.toml")


def test_a_counter_is_set_aside(cli):
    Path("counted.toml").write_text('equations = {x = "1 - x(t - tau)", C = "x"}\nparameters = {tau = 1}')
    assert "stable\n  x = 1\n  set aside, as only adding up: C\n" in cli("analyse counted.toml")
    report = cli.json("analyse counted.toml")
    assert (report["critical_delay"], report["equilibria"][0]["counters"]) == (
        pytest.approx(math.pi / 2),
        ["C"],
    )
