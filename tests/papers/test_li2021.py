"""Against systems (2.1) and (3.9), typed here and solved by SciPy, and against reference.json."""

import numpy as np
import pandas as pd
import pytest
from papers.reading import claim, disagreements, drawn, numbers, value
from scipy.integrate import odeint
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.li2021 import hubei

PEOPLE = 11_081_000
JANUARY = pd.date_range("2020-01-10", "2020-01-29", name="date")
TRUTH = {"beta": 0.7, "I1": 20, "alpha": 1e-4, "rho": 1e6}  # of the synthetic reports


def solve(t, beta=0.4555, I1=110.81, alpha=2.0981e-5, rho=5.1753e6, q=0.001, sigma_I=0.2398):
    """Table 1, in people. C counts the entries into I2."""

    def rates(state, t):
        S1, S2, I1, I2, B, _ = state
        force = beta * (I1 + sigma_I * I2) / PEOPLE
        entries = 0.2398 * force * S2 + alpha * B * I1
        return (
            -force * S1 - alpha * B * S1 + q * S2,
            -0.2398 * force * S2 + alpha * B * S1 - q * S2,
            force * S1 - 0.14 * I1 - alpha * B * I1 + q * I2,
            entries - (0.14 + q) * I2,
            rho * (I1 + I2) / PEOPLE - 0.5 * B,
            entries,
        )

    states = odeint(rates, (0.9999 * PEOPLE, 739, I1, 41, 16.3, 41), t, rtol=1e-10)
    return dict(zip(("S1", "S2", "I1", "I2", "B", "C"), states.T, strict=True))


def slow_growth(S, I, beta, sigma_I=0.8287):
    """The force of infection and the rate of recovery of (3.9), for figure 3(a)."""
    aware = 7.8964 * 0.6786 * I / (7.8964 * 0.6786 * I + 9.2084)
    infection = beta * S * (1 - aware + 0.9312 * aware) * (1 - aware + sigma_I * aware)
    recovery = sum(8.3654 * share / (1 + 20.6671 * share * I) for share in (aware, 1 - aware))
    return infection, recovery


def slow_equilibrium(I, **changes):
    """The S and the beta for which this I is at rest."""
    per_beta_and_S, recovery = slow_growth(1, I, 1, **changes)
    S = 1 - (recovery + 1) * I
    return S, (recovery + 1) / (per_beta_and_S * S)


@pytest.fixture(scope="module")
def reports():
    run, rng = solve(np.arange(20), **TRUTH), np.random.default_rng(1)
    totals = 41 + np.r_[0, rng.poisson(np.diff(run["C"])).cumsum()]
    return pd.DataFrame({"confirmed": totals, "news_items": rng.poisson(run["B"])}, JANUARY)


@pytest.fixture(scope="module")
def found(tmp_path_factory, reports):
    folder = tmp_path_factory.mktemp("li2021")
    reports.to_csv(folder / "cases.csv")
    return me.reproduce("li2021", folder, quick=True, data=folder / "cases.csv")


def test_figures(found):
    assert drawn(found) == {"2", "3", "4", "5", "6", "fast", "slow-limit", "branches", "asymptomatic"}
    assert not found.left_out


def test_verdicts(found):
    assert [where for where in disagreements(found) if where != "Figure 4"] == ["Section 4"]
    assert claim(found, "Section 4", "formula for R0").agrees is False
    assert [one.where for one in found.claims if one.agrees is None and one.where != "Figure 4"] == [
        "Appendix C"
    ]


def test_reproduction_numbers(found):
    for where, words, r0 in (
        ("Figure 3(a)", "R0", 8.2950 / 9.3654),
        ("Figure 3(d)", "R0", 8.6402 / 7.8296),
        ("Section 5", "R0", 0.4555 / 0.14),
        ("Equation (C.2)", "R0", 0.4555 / 0.14 * (0.8 + 0.2 * 0.75)),
    ):
        assert value(found, where, words) == pytest.approx(r0, rel=2e-5)


def test_endemic_levels(found):
    levels = [
        brentq(lambda I: slow_equilibrium(I, sigma_I=0.7287)[1] - 8.195, *ends)
        for ends in ((1e-6, 0.08), (0.08, 0.3))
    ]
    assert numbers(claim(found, "Figure 2").ours) == pytest.approx([2, *levels], rel=1e-4)
    for where, level in (("Figure 3(a)", 0.17505274), ("Figure 3(b)", 0.16156562 + 0.01615184)):
        assert numbers(claim(found, where, "Solutions").ours)[-1] == pytest.approx(level, rel=1e-4)


def test_the_fold_and_the_hopf_point_beside_it(found):
    def trace(I):
        S, beta = slow_equilibrium(I)
        infection, recovery = slow_growth(S, I + 1e-20j, beta)
        return I * (infection - recovery).imag / 1e-20 - infection.real * I / S - 1

    one = claim(found, "Theorems 5, 6")
    assert numbers(one.ours) == pytest.approx([6.968547004], abs=1e-6)
    assert numbers(one.note) == pytest.approx([slow_equilibrium(brentq(trace, 0.05, 0.15))[1]], abs=1e-6)


def test_the_full_system_nears_the_slow_one_at_first_order(found):
    assert numbers(claim(found, "Section 4", "Largest difference").note) == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize(
    ("panel", "name", "ends"),
    [
        ("a", "alpha", (0.5 * 2.0981e-5, 4 * 2.0981e-5)),
        ("b", "q", (0.001, 0.1)),
        ("c", "sigma_I", (0.5 * 0.2398, 3 * 0.2398)),
        ("d", "rho", (0.5 * 5.1753e6, 4 * 5.1753e6)),
    ],
)
def test_peaks(found, panel, name, ends):
    runs = [solve(np.linspace(0, 100, 1001), **{name: end}) for end in ends]
    peaks = [(run["I1"] + run["I2"]).max() / PEOPLE for run in runs]
    assert numbers(claim(found, f"Figure 5({panel})").ours) == pytest.approx(peaks, rel=5e-3)


def test_table_1_against_the_reports(found):
    run = solve([0, 19])
    ours = numbers(claim(found, "Figure 4", "Confirmed by").ours)
    assert ours == pytest.approx([run["I2"][-1], run["C"][-1]], abs=1)


def test_the_fit_finds_the_truth_and_not_the_paper(found):
    truth = TRUTH["beta"] / 0.14
    assert value(found, "Figure 4", "read as the entries") == pytest.approx(truth, rel=0.05)
    increases = claim(found, "Figure 4", "daily increases")
    _, low, high = numbers(increases.ours)
    assert low <= truth <= high
    assert increases.agrees is False


def test_hubei_is_taken_from_a_file_of_regions(tmp_path, reports):
    regions = (("", "", 3), ("湖北省", "", 2), ("湖北省", "武汉市", 1))
    rows = [(factor * reports[["confirmed"]]).assign(province=a, city=b) for a, b, factor in regions]
    pd.concat(rows).sort_index().to_csv(tmp_path / "cases.csv")
    assert hubei.read(tmp_path / "cases.csv").to_dict() == (2 * reports[["confirmed"]]).to_dict()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table.drop(columns="confirmed"), "no column .*confirmed"),
        (lambda table: table.assign(confirmed=range(20, 0, -1)), "not a running total"),
        (lambda table: table.shift(365, "D"), "counts for 0 days"),
        (lambda table: table.assign(province="广东省"), "湖北省"),
    ],
)
def test_an_unsuitable_file_is_refused_before_any_work(tmp_path, reports, spoil, cause):
    spoil(reports).to_csv(tmp_path / "cases.csv")
    with pytest.raises(ValueError, match=f"does not suit figure 4: .*{cause}.*It must hold"):
        me.reproduce("li2021", tmp_path, quick=True, data=tmp_path / "cases.csv")
    assert not list(tmp_path.glob("*.png"))
