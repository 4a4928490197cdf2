"""The amplitude equation against references, closed forms and Monte Carlo."""

import pickle
import re

import noisy
import numpy as np
import pytest
from noisy import hopf_of, seaqvr_hopf
from reference import cases, model_of
from scipy import integrate, signal, stats

import mediaepi as me

WITH_NOISE = [case for case in cases("hopf") if any("mu3" in point for point in case.values[0]["points"])]
COEFFICIENTS = ("mu1", "mu2", "mu3", "exponent")


def coefficients(equation):
    return [getattr(equation, key) for key in COEFFICIENTS]


@pytest.mark.parametrize("case", WITH_NOISE)
def test_reference_coefficients(case):
    first, *later = me.hopf_points(model_of(case), case["vary"], case["range"])
    found = [me.amplitude_equation(first)]
    # Every pair of roots crosses to the right, so the first is still there at the later points.
    assert all(point["crossing"] > 0 for point in case["points"])
    for hopf in later:
        with pytest.warns(RuntimeWarning, match="^another root, .* is not stable"):
            found.append(me.amplitude_equation(hopf))
    for equation, want in zip(found, case["points"], strict=True):
        assert coefficients(equation) == pytest.approx([want[key] for key in COEFFICIENTS], rel=1e-5)


@pytest.mark.parametrize(("calculus", "shift"), [("ito", 0), ("stratonovich", 0.005)])
def test_stuart_landau_is_its_own_amplitude_equation(calculus, shift):
    equation = me.amplitude_equation(hopf_of(noisy.stuart_landau(calculus)), {"a": 0.03})
    assert coefficients(equation) == pytest.approx([0.03 + shift, -2, 0.01, 0.025 + shift])
    assert equation.d_bifurcations("a", (-0.05, 0.05)) == pytest.approx([0.005 - shift], abs=1e-10)
    assert equation.p_bifurcations("a", (-0.05, 0.05)) == pytest.approx([0.01 - shift])
    assert equation.d_bifurcations("a", (0.02, 0.05)) == ()

    r = np.linspace(0, 0.5, 2001)
    exact = r ** (2 * (0.03 + shift) / 0.01 - 2) * np.exp(-2 * r**2 / 0.01)  # solves Fokker and Planck's
    np.testing.assert_allclose(equation.density(r), exact / integrate.simpson(exact, x=r), rtol=1e-8)


@pytest.mark.parametrize(("calculus", "sign"), [("ito", -1), ("stratonovich", 1)])
def test_two_noises_on_an_oscillator(calculus, sign):
    equation = me.amplitude_equation(hopf_of(noisy.oscillator(calculus)))
    assert equation.exponent == pytest.approx(0.2**2 / 32 + sign * 0.07**2 / 8)
    assert equation.mu3 == pytest.approx(0.2**2 / 32 + 3 * 0.07**2 / 8)
    assert equation.mu2 == pytest.approx(-1 / 10)  # x swings by 2 R / sqrt(5), and that grows as -swing^3 / 8


def test_noise_that_acts_through_a_delay():
    equation = me.amplitude_equation(hopf_of(noisy.delayed_feedback(), "b", (1, 2)))
    left = 1 / (1 + 0.5j * np.pi)
    kick = -0.1j * left
    assert equation.exponent == pytest.approx(-(kick**2).real / 2)
    assert equation.mu3 == pytest.approx(kick.real**2 + abs(kick) ** 2 / 2)
    assert equation.mu2 == pytest.approx(-3 * left.real)


def test_the_density_of_a_state_is_gaussian_where_the_amplitude_is_rayleigh():
    equation = me.amplitude_equation(hopf_of(noisy.stuart_landau()), {"a": 0.015})
    x = np.linspace(-0.3, 0.3, 13)
    np.testing.assert_allclose(equation.density(x, "x"), stats.norm.pdf(x, scale=0.005**0.5), rtol=1e-7)


def test_the_thresholds_of_hou_and_wang():
    equation = me.amplitude_equation(seaqvr_hopf(), {"tau": 12.562, "epsilon": 1e-7})
    assert equation.d_bifurcations("K", (0, 2)) == pytest.approx([0.29], abs=0.005)
    assert equation.p_bifurcations("K", (0, 2)) == ()


def beyond_the_hopf_point(values, paths, t_end, **record):
    equation = me.amplitude_equation(seaqvr_hopf(), values)
    steady = equation.equilibrium
    start = {"history": steady, "initial": {"Q": steady["Q"] + 0.3}}
    return equation, me.ensemble(
        steady.model, paths, t_end, 0.1, seed=1, method="heun", record=record, **start
    )


def test_theory_and_monte_carlo_agree_just_beyond_the_hopf_point_of_seaqvr():
    equation, run = beyond_the_hopf_point(
        {"tau": 12.6, "K": 5e-6},
        128,
        50_000,
        series=me.Paths(4.0, of="Q", after=10_000),
        density=me.Density("Q", bins=64, after=10_000),
    )
    swing = 2 * abs(seaqvr_hopf().right[equation.equilibrium.model.states.index("Q")])
    band = signal.butter(3, [0.15, 0.5], "bandpass", fs=2 * np.pi / 4, output="sos")  # about omega = 0.3
    amplitude = np.abs(signal.hilbert(signal.sosfiltfilt(band, run["series"]["Q"])))[:, 50:-50] / swing
    r = np.linspace(0, 30, 3001)
    law = equation.density(r) * r[1]
    assert amplitude.mean() == pytest.approx(law @ r, rel=0.03)
    assert amplitude.std() == pytest.approx(np.sqrt(law @ r**2 - (law @ r) ** 2), rel=0.06)

    found = run["density"]
    gap = np.abs(found.density - equation.density(found.centres[0], "Q"))
    assert gap @ np.diff(found.edges[0]) / 2 < 0.035  # the slow modes blur its two horns
    ax = equation.plot(over=found)
    x, y = ax.lines[-1].get_data()
    assert ax.get_xlabel() == "Q"
    np.testing.assert_array_equal(y, equation.density(x, "Q"))


def test_the_variance_that_other_modes_hold_is_warned_of():
    equation, run = beyond_the_hopf_point(
        {"tau": 12.8, "K": 6e-5}, 64, 15_000, series=me.Paths(4.0, of="Q", after=3000)
    )
    frequencies, power = signal.periodogram(run["series"]["Q"], 2 * np.pi / 4)
    elsewhere = power[:, np.abs(frequencies - seaqvr_hopf().omega) > 0.1].sum() / power.sum()
    with pytest.warns(RuntimeWarning, match="too narrow.*variance of Q") as caught:
        equation.density(equation.equilibrium["Q"], "Q")
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) == pytest.approx(100 * elsewhere, abs=3)


def test_strong_noise_is_warned_of():
    with pytest.warns(RuntimeWarning, match="too strong for averaging.*lyapunov_exponent"):
        equation = me.amplitude_equation(seaqvr_hopf(), {"K": 1e-3})
    assert equation.strength == pytest.approx(10 * me.amplitude_equation(seaqvr_hopf()).strength, rel=0.1)
    with pytest.warns(RuntimeWarning, match="at K = 0.01, the noise is too strong"):
        equation.d_bifurcations("K", (1e-4, 1e-2))


def test_a_distant_point_is_warned_of():
    with pytest.warns(RuntimeWarning, match="too far away"):
        me.amplitude_equation(hopf_of(noisy.stuart_landau()), {"a": 0.5})


@pytest.mark.parametrize(
    ("values", "reason"),
    [({"a": 0}, "die out"), ({"cubic": -1}, "nothing .* bounds"), ({"s": 0}, "settles at 0.1$")],
)
def test_where_there_is_no_stationary_density(values, reason):
    equation = me.amplitude_equation(hopf_of(noisy.stuart_landau()), {"a": 0.02} | values)
    with pytest.raises(me.ModelError, match=reason):
        equation.density(0.1)


@pytest.mark.parametrize(
    ("term", "options", "reason"),
    [
        ("0.1*xi", {}, "xi in the equation for x does not vanish.*Density"),
        ("0.1*x*xi", {"calculus": "stepwise"}, "stepwise.*depends on dt"),
        ("0.1*abs(x)*xi", {}, "no derivative"),
        ("0.1*sqrt(abs(x))*xi", {}, "no derivative"),
        ("0.1*sin(t)*x*xi", {}, "depends on t"),
        ("0", {"noise": ()}, "no noise"),
    ],
)
def test_refusals(term, options, reason):
    model = noisy.model({"x": f"-b*x(t - 1) - x^3 + {term}"}, {"b": 1.5}, **options)
    hopf = hopf_of(model, "b", (1, 2))
    with pytest.raises(me.ModelError, match=reason):
        me.amplitude_equation(hopf)
    with pytest.raises(me.ModelError, match=reason):
        me.lyapunov_exponent(model, {"x": 0})


def test_a_resonant_point_is_refused():
    equations = {"x": "a*x - y + x*u + 0.1*x*xi", "y": "x + a*y", "u": "a*u - 2*v + x^2", "v": "2*u + a*v"}
    with pytest.warns(UserWarning, match="degenerate"):
        points = me.hopf_points(
            noisy.model(equations, {"a": -0.1}), "a", (-0.3, 0.4), dict.fromkeys("xyuv", 0)
        )
    with pytest.raises(me.ModelError, match=r"no amplitude equation.*resonance"):
        me.amplitude_equation(min(points, key=lambda point: point.omega))


def test_bad_input():
    hopf = hopf_of(noisy.stuart_landau())
    equation = pickle.loads(pickle.dumps(me.amplitude_equation(hopf, {"a": 0.02})))
    for call, message in [
        (lambda: me.amplitude_equation([hopf]), "one Hopf point"),
        (lambda: me.amplitude_equation(hopf, 0.1), "map parameters"),
        (lambda: me.amplitude_equation(hopf, {"cubik": 1}), "did you mean 'cubic'"),
        (lambda: equation.density(0, "X"), "did you mean 'x'"),
        (lambda: equation.plot(over=hopf), "record of a Density"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
