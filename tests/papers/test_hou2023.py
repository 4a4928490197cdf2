"""One quick run, against reference values and against small calculations that share no code with it."""

import numpy as np
import pytest
from papers.reading import claim, drawn, numbers
from reference import case_of
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

import mediaepi as me

P = me.load("seaqvr").parameters


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return me.reproduce("hou2023", tmp_path_factory.mktemp("hou2023"), quick=True)


def without_feedback(t, x, beta=P["beta0"]):
    S, E, A, Q, V = x
    first, second, dying = beta * A * S / P["N"], P["beta_g"] * A * V / P["N"], P["mu"] + P["delta"]
    return np.array(
        [
            (1 - P["eta"]) * P["Omega"] + P["Gamma"] * V - first - P["mu"] * S,
            first + second - (P["phi"] + P["mu"]) * E,
            P["alpha"] * P["phi"] * E - (P["rho"] + dying) * A,
            (1 - P["alpha"]) * P["phi"] * E - (P["gamma"] + dying) * Q,
            P["eta"] * P["Omega"] - second - (P["Gamma"] + P["mu"]) * V,
        ]
    )


def linearised():
    """The Jacobian without feedback, and the derivative by beta, at the reference equilibrium."""
    x = np.array([case_of("endemic", "seaqvr")["states"][0][state] for state in "SEAQV"])
    jacobian = np.array([without_feedback(0, x + 1j * unit).imag for unit in np.eye(5)]).T
    return jacobian, without_feedback(0, x, P["beta0"] + 1j).imag


def test_every_figure_is_drawn(found):
    assert drawn(found) == {*map(str, range(2, 14)), "k0"}


def test_just_these_claims_fail(found):
    failing = [
        ("Section 4", "R*"),
        ("Equation (2.4)", "root"),
        ("Equation (2.5)", "f1"),
        ("Section 4", "condition H2"),
        ("Section 4", "P-bifurcation"),
        ("Figure 9", "200 (seaqvr_stepwise)"),
        ("Figure 9", "200 (seaqvr)"),
        ("Figure 10", "from K = 1 to 200 (seaqvr_stepwise)"),
        ("Figure 10", "from K = 1 to 200 (seaqvr)"),
        ("Figure 13(a)", "sooner"),
        ("Section 5", "k0, below"),
    ]
    # With one group of paths, the shape of its mean is a matter of luck.
    firm = {c for c in found.claims if c.agrees is False and "mean of 100 paths" not in c.what}
    assert firm == {claim(found, *key) for key in failing}


def test_equilibrium_and_thresholds(found):
    for state, value in case_of("endemic", "seaqvr")["states"][0].items():
        assert float(claim(found, "Section 4", f"{state}*").ours) == pytest.approx(value, rel=1e-8)
    for k in (0.001, 0.1, 0.4):
        value = case_of("hopf", "seaqvr", k=k)["points"][0]["value"]
        assert float(claim(found, "Section 4", f"tau0 at k = {k}").ours) == pytest.approx(value, rel=1e-4)
    (period,) = numbers(claim(found, "Figure 4", "tau = 15").ours)
    assert period == pytest.approx(case_of("cycle", "seaqvr", tau=15)["period"], rel=1e-5)


def test_root_without_delay_is_an_eigenvalue_of_the_jacobian(found):
    root = max(np.linalg.eigvals(linearised()[0]), key=lambda z: (z.real, z.imag))
    ours = numbers(claim(found, "Equation (2.4)", "root").ours.removesuffix("i"))
    assert ours == pytest.approx([root.real, root.imag], rel=1e-3)


def test_stochastic_bifurcations_follow_from_the_reference_coefficients(found):
    point = case_of("hopf", "seaqvr", K=1e-4)["points"][0]  # at epsilon K = 1e-6, which is K = 10 here
    decay = point["crossing"] * (point["value"] - 12.562)
    lost = float(claim(found, "Section 3", "D-bifurcation").ours)
    assert lost == pytest.approx(10 * decay / point["exponent"], rel=2e-3)
    delay = point["value"] + 0.1613 * (point["mu3"] - point["mu1"]) / point["crossing"]
    assert numbers(claim(found, "Section 4", "P-bifurcation").note)[-1] == pytest.approx(delay, abs=2e-4)


def test_peaks(found):
    calm = [case_of("peak", "seaqvr", k=0.001, tau=tau)["time"] for tau in (1, 26)]
    assert numbers(claim(found, "Figure 7(a)", "The day").ours)[::3] == pytest.approx(calm, abs=0.01)
    for where, index, values in (
        ("Figure 7(b)", 1, {"k": 0.4, "tau": 0.85}),
        ("Figure 8", 0, {"k": 0.2, "tau": 1}),
    ):
        peak = case_of("peak", "seaqvr", **values)
        assert numbers(claim(found, where, "The peak").ours)[index] == pytest.approx(peak["size"], abs=0.6)
        assert numbers(claim(found, where, "The day").ours)[index] == pytest.approx(peak["time"], abs=0.06)


def peak_day(k, tau):
    """By the method of steps."""
    x, past, start = [9999999, 1, 0, 0, 0], lambda t: np.zeros(5), 0

    def slope(t, x):
        return without_feedback(t, x, min(P["beta0"] / (1 + k * np.arctan(x[3] - past(t - tau)[3])), 1))

    while True:
        piece = solve_ivp(
            slope,
            (start, start + tau),
            x,
            "DOP853",
            rtol=1e-9,
            atol=1e-12,
            dense_output=True,
            events=lambda t, x: without_feedback(t, x)[3],
        )
        if start > 600 and len(piece.t_events[0]):
            return piece.t_events[0][0]
        x, past, start = piece.y[:, -1], piece.sol, start + tau


def test_k0_is_the_earliest_peak_once_the_delay_is_added(found):
    k0 = float(claim(found, "Section 5", "k0, started").ours)
    delays = {k: me.critical_delay(me.load("seaqvr").replace(k=k)) for k in (0.9 * k0, k0, 1.1 * k0)}
    days = np.array([peak_day(k, tau) for k, tau in delays.items()])
    assert (np.diff(days) > 0).all()
    assert (days + list(delays.values())).argmin() == 1


def test_variance_under_strong_ito_noise_is_that_of_a_saturated_arctangent(found):
    jacobian, by_beta = linearised()
    gain = by_beta * P["beta0"] * np.pi / 2 * np.sqrt(P["epsilon"])
    per_K = solve_continuous_lyapunov(jacobian, -np.outer(gain, gain))[3, 3]
    ours = numbers(claim(found, "Figure 11", "(seaqvr)").ours)
    assert ours[1:] == pytest.approx(per_K * np.array([10, 15, 20]), rel=0.35)  # from 32 paths
