"""Against model (2.1) and the formula for Rc, typed here and solved by SciPy."""

import numpy as np
import pandas as pd
import pytest
from papers.reading import claim, disagreements, drawn, numbers, value
from scipy.integrate import odeint

import mediaepi as me
from mediaepi.papers.wang2023 import shanghai

APRIL = pd.date_range("2022-04-01", "2022-04-30")
TRUTH = {"beta2": 8e-8, "theta1": 0.6}  # of the synthetic reports
NOISE = 300


def solve(t, beta2=6.36e-8, theta1=0.702, epsilon=0.7323, k=0, rho=0.00112, S=2e7, V=5e6):
    def rates(state, t):
        S, V, E, A, I, Q = state
        force = np.exp(-k) * (7.6453e-12 * I + beta2 * A)
        return (
            -force * S + 0.0056 * V - rho * S,
            rho * S - ((1 - epsilon) * force + 0.0056) * V,
            force * (S + (1 - epsilon) * V) - 0.3125 * E,
            0.3 * 0.3125 * E - (0.0714 + theta1) * A,
            0.7 * 0.3125 * E - 0.833 * I,
            theta1 * A + 0.8 * I - Q / 14,
        )

    states = odeint(rates, (S, V, 7000, 8000, 2000, 3600), t, rtol=1e-11, mxstep=10_000)
    return dict(zip("SVEAIQ", states.T, strict=True))


def peak(**changes):
    return solve(np.linspace(0, 30, 3001), **changes)["Q"].max()


def infections(**changes):
    run = solve([0, 3000], **changes)
    return -np.diff(run["S"] + run["V"])[0]


def rc(beta2=6.36e-8, theta1=0.702, S=2e7, V=5e6):
    return (S + (1 - 0.7323) * V) * (0.3 * beta2 / (0.0714 + theta1) + 0.7 * 7.6453e-12 / 0.833)


def bulletins(new):
    """In the layout of the real file. A tenth are confirmed, and 50 a day are counted twice."""
    confirmed = new // 10
    columns = {"新增本土确诊": confirmed + 50, "新增本土无症状": new - confirmed, "转归病例": 50}
    return pd.DataFrame(columns, new.index).rename_axis("日期")


@pytest.fixture(scope="module")
def reports():
    noisy = solve(np.arange(30), **TRUTH)["Q"] + np.random.default_rng(1).normal(0, NOISE, 30)
    return pd.Series(noisy.round().astype(int), APRIL).drop(APRIL[17])


@pytest.fixture(scope="module")
def found(tmp_path_factory, reports):
    folder = tmp_path_factory.mktemp("wang2023")
    bulletins(reports).to_csv(folder / "cases.csv")
    return me.reproduce("wang2023", folder, quick=True, data=folder / "cases.csv")


def test_figures(found):
    assert drawn(found) == {"2", "3", "4", "5", "6", "7", "final-size"}
    assert not found.left_out


def test_verdicts(found):
    assert [where for where in disagreements(found) if where not in ("Figure 2", "Table 1")] == [
        *("Section 2.1", "Section 2.2", "Section 2.2"),
        *("Figure 3", "Figure 4", "Figure 5(a)", "Figure 5(b)", "Figure 7"),
    ]


def test_rc(found):
    vaccinated = 2.5e7 * 0.00112 / (0.00112 + 0.0056)
    assert value(found, "Section 2.1", "initial") == pytest.approx(rc(), rel=1e-5)
    at_rest = rc(S=2.5e7 - vaccinated, V=vaccinated)
    assert value(found, "Section 2.1", "disease-free") == pytest.approx(at_rest, rel=1e-5)
    assert rc(theta1=value(found, "Figure 7", "threshold")) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("theta1", [0.702, 0.2])
def test_final_size_relation(found, theta1):
    one, size = claim(found, "Section 2.2", f"theta1 = {theta1}"), infections(theta1=theta1, rho=0, V=0)
    assert float(one.ours) == pytest.approx(size, abs=1)
    assert numbers(one.note)[-1] == pytest.approx(size, abs=1)
    assert float(one.printed) < size - 10_000


def test_signs_of_the_prcc(found):
    # beta1 is next to nothing, so a larger share with symptoms means fewer who transmit.
    for name, sign in {"beta2": 1, "q": -1, "theta1": -1, "gamma1": -1, "k": -1, "epsilon": -1}.items():
        assert sign * value(found, "Figure 3", f"of {name} with") > 0.1


def test_measures(found):
    k, bare = value(found, "Figure 4", "over that"), {"rho": 0, "S": 2.5e7, "V": 0}
    sizes = 30_600 + np.array([infections(**bare), infections(), infections(k=k, **bare), infections(k=k)])
    assert numbers(claim(found, "Figure 4", "largest").note) == pytest.approx(sizes, rel=1e-4)
    assert sizes[1] / sizes[2] == pytest.approx(1.08, rel=1e-4)
    assert value(found, "Figure 4", "at that k") == pytest.approx(1 - sizes[2] / sizes[0], abs=2e-4)


def test_peaks(found):
    bare = {"rho": 0, "S": 2.5e7, "V": 0}
    for where, fall in {
        "Figure 5(a)": peak(k=0.01, **bare) - peak(k=0.5, **bare),
        "Figure 5(b)": peak(k=0.01) - peak(k=0.5),
        "Figure 5": peak(k=0.01, **bare) - peak(k=0.01),
        "Section 4": peak(epsilon=0.5) - peak(epsilon=0.9),
    }.items():
        assert value(found, where) == pytest.approx(fall, abs=0.6)
    day = solve(np.arange(366), theta1=0.3)["Q"].argmax()
    assert value(found, "Figure 7", "over a year") == pytest.approx(day, abs=1)


def test_the_fit_finds_the_truth_and_not_the_paper(found, reports):
    one = claim(found, "Figure 2", "read as Q")
    estimate, low, high = numbers(one.ours)
    assert low <= rc(**TRUTH) <= high
    assert estimate == pytest.approx(rc(**TRUTH), rel=0.02)
    assert one.agrees is False
    assert numbers(one.note.partition("RMS misfit")[2])[0] == pytest.approx(NOISE, rel=0.3)
    errors = solve((reports.index - APRIL[0]).days)["Q"] - reports
    assert value(found, "Figure 2", "RMS misfit") == pytest.approx(np.sqrt(np.mean(errors**2)), abs=1)


def test_values_that_the_data_leave_open_are_not_confirmed(found):
    assert claim(found, "Table 1", "epsilon").agrees is None


def test_both_layouts_give_each_case_once(tmp_path, reports):
    march = pd.Series(900, pd.date_range("2022-03-20", "2022-03-31"))
    bulletins(pd.concat([march, reports])).to_csv(tmp_path / "three.csv")
    reports.rename("new_cases").rename_axis("date").to_csv(tmp_path / "one.csv")
    for name in ("three.csv", "one.csv"):
        assert shanghai.read(tmp_path / name)["new_cases"].to_dict() == reports.to_dict()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table.drop(columns="转归病例"), "no column .*转归病例"),
        (lambda table: table.iloc[:14], "counts for 14 days"),
        (lambda table: table.iloc[1:], "with the first among them"),
        (lambda table: table.assign(转归病例=10**6), "negative numbers"),
        (lambda table: table.reset_index(drop=True).rename_axis("day"), "day numbers"),
    ],
)
def test_an_unsuitable_file_is_refused_before_any_work(tmp_path, reports, spoil, cause):
    spoil(bulletins(reports)).to_csv(tmp_path / "cases.csv")
    with pytest.raises(ValueError, match=f"does not suit figure 2: .*{cause}.*It must hold"):
        me.reproduce("wang2023", tmp_path, quick=True, data=tmp_path / "cases.csv")
    assert not list(tmp_path.glob("*.png"))
