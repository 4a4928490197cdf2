"""One quick run, against reference values."""

import numpy as np
import pytest
from papers.reading import drawn, numbers
from reference import case_of

import mediaepi as me

BETAS = {0.00816: {"beta": 0.00816}, 0.00861: {}}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return me.reproduce("liu2022", tmp_path_factory.mktemp("liu2022"), quick=True)


def claim(found, *words):
    (match,) = (c for c in found.claims if all(word in f"{c.where}: {c.what}" for word in words))
    return match


def test_every_figure_is_drawn(found):
    assert drawn(found) == {*map(str, range(4, 11)), "cycles", "awareness"}


def test_just_these_claims_fail(found):
    failing = [
        ("smaller lambda0",),
        ("Equation (3.3)",),
        ("Figure 9: The Hopf point", "0.00861"),
        *((f"{state} of P2", "0.00861") for state in "SAIM"),
        *((f"5.2: {what}", str(beta)) for what in ("The critical delay", "sin", "cos") for beta in BETAS),
    ]
    assert {c for c in found.claims if not c.agrees} == {claim(found, *words) for words in failing}


@pytest.mark.parametrize("beta", BETAS)
def test_equilibrium_and_hopf_point(found, beta):
    for state, value in case_of("endemic", "saim", **BETAS[beta])["states"][0].items():
        assert float(claim(found, f"{state} of P2", str(beta)).ours) == pytest.approx(value, rel=1e-4)
    point = case_of("hopf", "saim", **BETAS[beta])["points"][0]
    for words, value, rtol in (
        ("5.2: The critical delay", point["value"], 1e-6),
        ("sin(", np.sin(point["omega"] * point["value"]), 1e-5),
        ("Re(N)", point["crossing"], 1e-3),
        ("Re(M N)", point["l1"], 1e-3),
    ):
        assert numbers(claim(found, words, str(beta)).ours)[-1] == pytest.approx(value, rel=rtol)


def test_one_missing_factor_explains_the_printed_threshold(found):
    row = claim(found, "Equation (3.3)")
    assert float(row.printed) == pytest.approx(1.4448, abs=5e-5)
    right = case_of("hopf", "saim", **BETAS[0.00816])["points"][0]["value"]
    assert numbers(row.note)[-1] == pytest.approx(right, rel=1e-5)


def test_cycle_and_awareness(found):
    period = numbers(claim(found, "Figure 7", "0.00861").ours)[-1]
    assert period == pytest.approx(case_of("cycle", "saim", tau=2)["period"], rel=1e-4)
    delay = numbers(claim(found, "System (2.1)").ours)[-1]
    assert delay == pytest.approx(case_of("hopf", "awareness")["points"][0]["value"], rel=1e-5)


@pytest.mark.parametrize(("beta", "subcritical"), [(0.00816, False), (0.00861, True)])
def test_the_direction_in_the_corner_of_figure_9_shows_in_a_simulation(found, beta, subcritical):
    """At the critical delay, only the cubic term makes a disturbance grow or fade."""
    hopf = me.hopf_points(me.load("saim").replace(beta=beta, mu=1000, mu0=0.065), "tau", (0, 10))[0]
    rest, times = hopf.equilibrium, np.linspace(2000, 6000, 40_001)
    I = me.simulate(hopf.model, times, rest, {"I": 1.1 * rest["I"]}, rtol=1e-10)["I"]
    assert (np.ptp(I[-1000:]) > np.ptp(I[:1000])) == subcritical
    assert claim(found, "Figure 9: The Hopf point", str(beta)).agrees != subcritical
