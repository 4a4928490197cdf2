"""Against system (1) solved here by hand: its equilibrium, its linearisation and its trajectories."""

import numpy as np
import pytest
from papers.reading import claim, disagreements, drawn, numbers, value
from scipy.integrate import odeint
from scipy.optimize import brentq

import mediaepi as me

PRINTED = {"A": 5, "d": 0.02, "epsilon": 0.1, "gamma": 0.005, "beta1": 0.002, "beta2": 0.0018, "m": 30}
HOPF = PRINTED | {"d": 0.005, "epsilon": 0.01, "gamma": 0.5, "beta1": 0.003, "beta2": 0.0003}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return me.reproduce("wang2015", tmp_path_factory.mktemp("wang2015"), quick=True)


def endemic(tau, A, d, epsilon, gamma, beta1, beta2, m):
    loss = d + gamma + epsilon

    def S(I):
        return loss / (beta1 - beta2 * I / (m + I))

    I = brentq(lambda I: A - d * S(I) - (loss - gamma * np.exp(-d * tau)) * I, 0, A / d)
    return S(I), I


def hopf_delays(p, longest):
    """Beretta and Kuang's method, on lambda^2 + a lambda + b = c exp(-lambda tau)."""

    def phases(tau):
        S, I = endemic(tau, **p)
        by_S = (p["beta1"] - p["beta2"] * I / (p["m"] + I)) * I
        by_I = -p["beta2"] * p["m"] * S * I / (p["m"] + I) ** 2
        a = p["d"] + by_S - by_I
        b = by_S * (p["d"] + p["gamma"] + p["epsilon"]) - p["d"] * by_I
        c = by_S * p["gamma"] * np.exp(-p["d"] * tau)
        squares = np.sort(np.roots([1, a**2 - 2 * b, b**2 - c**2]))
        if np.iscomplexobj(squares) or squares[0] <= 0:
            return np.full(2, np.nan)
        omega = np.sqrt(squares)
        return (omega * tau + np.angle(b - omega**2 + 1j * a * omega)) / (2 * np.pi)

    grid = np.linspace(0, longest, 1001)
    turns = np.floor([phases(tau) for tau in grid])
    return sorted(
        brentq(lambda tau, i=i, j=j: phases(tau)[j] - turns[i : i + 2, j].max(), grid[i], grid[i + 1])
        for i, j in np.argwhere(np.abs(np.diff(turns, axis=0)) == 1)
    )


def test_figures(found):
    assert drawn(found) == {"1", "2", "hopf"}
    assert not found.left_out
    assert (found.figures[0].parent / "claims.md").read_text(encoding="utf-8") == f"{found!r}\n"


def test_verdicts(found):
    assert disagreements(found) == ["Equation (6)", *["Proof of 4.2"] * 3, "Equation (24)", "Theorem 4.1"]
    assert all(one.agrees is not None for one in found.claims)


@pytest.mark.parametrize(
    ("where", "words", "before", "after"),
    [
        ("Figure 1", "I*", {"beta2": 0}, {}),
        ("Section 6", "I* as m", {}, {"m": 15}),
        ("Figure 2", "I*", {"beta2": 0}, {"beta2": 0, "tau": 200}),
    ],
)
def test_endemic_levels(found, where, words, before, after):
    levels = [endemic(**{"tau": 0} | PRINTED | change)[1] for change in (before, after)]
    assert numbers(claim(found, where, words).ours) == pytest.approx(levels, abs=0.006)


def test_equation_6_is_off_by_one_sign(found):
    level = endemic(0, **PRINTED)[1]
    assert value(found, "Equation (6)") == pytest.approx(level, rel=1e-5)
    assert numbers(claim(found, "Equation (6)").note)[-1] == pytest.approx(level, rel=1e-5)


def test_media_lower_and_delay_the_peak(found):
    def rates(state, t, beta2):
        S, I = state
        infection = (0.002 - beta2 * I / (30 + I)) * S * I
        return 5 - 0.02 * S - infection + 0.005 * I, infection - 0.125 * I

    t = np.linspace(0, 30, 3001)
    curves = np.array([odeint(rates, (130, 25), t, (beta2,))[:, 1] for beta2 in (0, 0.0018)])
    sizes, times = (claim(found, "Section 6", words) for words in ("Peak of I as beta2", "Time"))
    assert numbers(sizes.ours) == pytest.approx(curves.max(axis=1), abs=0.006)
    assert numbers(times.ours) == pytest.approx(t[curves.argmax(axis=1)], abs=0.06)


def test_stability_is_lost_and_regained(found):
    delays = hopf_delays(HOPF, 250)
    expected = [len(delays), 0, delays[0], delays[-1], 250]
    assert numbers(claim(found, "Proof of 4.2", "Beyond").ours) == pytest.approx(expected, rel=1e-4)
    assert numbers(claim(found, "Proof of 4.2", "arcsine").note) == pytest.approx([delays[0]], rel=1e-5)
    assert value(found, "Equation (24)") == pytest.approx(0.00582525, rel=1e-3)  # from reference.json


def test_the_condition_without_delay_is_not_enough(found):
    first = hopf_delays(HOPF | {"A": 8}, 20)[0]
    assert value(found, "Theorem 4.1", "A = 8") == pytest.approx(first, rel=1e-5)


def test_the_conditions_were_put_to_a_real_test(found):
    count, unstable = numbers(claim(found, "Equation (7)").note)
    assert unstable > 0
    for theorem in ("Theorem 3.2", "Theorem 4.1"):
        stable, met = numbers(claim(found, theorem, "Random").ours)
        assert 0 < stable == met <= count - unstable
