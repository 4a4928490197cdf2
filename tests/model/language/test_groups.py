"""Groups, against NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import mediaepi as me

LABELS = ["child", "adult", "65+"]
C, N, X = np.array([[8.0, 4, 1], [2, 7, 1.5], [1, 3, 2]]), np.array([2.0, 4, 3]), np.array([0.5, 1.5, 0.25])
MODEL = me.Model({"x": "(C @ x)/50 - x/N", "y": "sum(x)"}, {"C": C, "N": N, "a": 2}, {"x": X}, groups=LABELS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*x + N", 2 * X + N),
        ("C @ x", C @ X),
        ("x @ C", X @ C),
        ("x @ N", X @ N),
        ("C @ (C @ x)", C @ C @ X),
        ("(C*C + 1) @ x", (C * C + 1) @ X),
        ("(C/N) @ x", (C / N) @ X),
        ("a*C @ x", 2 * C @ X),
        ("C @ x/N", C @ X / N),
        ("x*(C @ (x/N))", X * (C @ (X / N))),
        ("sum(x^2)/sum(N)", (X**2).sum() / N.sum()),
        ("where(x > 0.4, exp(x), min(N, a))", np.where(X > 0.4, np.exp(X), np.minimum(N, 2))),
        ("x[65+] + C[child, adult]", X[2] + C[0, 1]),
        ("(C @ x)[adult]", (C @ X)[1]),
    ],
)
def test_expressions_work_as_in_numpy(text, expected):
    np.testing.assert_allclose(me.simulate(MODEL, [0, 1])[text][0], expected, rtol=1e-14)


def test_the_last_axis_is_the_groups():
    assert MODEL.states == ("x[child]", "x[adult]", "x[65+]", "y")
    exact = np.array([linalg.expm(t * (C / 50 - np.diag(1 / N))) @ X for t in range(4)])
    run = me.simulate(MODEL, range(4))
    np.testing.assert_allclose(run["x"], exact, rtol=1e-7)
    assert run.to_xarray()["x"].sel(group="65+").values.tolist() == run["x[65+]"].tolist()
    record = {"some": me.Paths(every=1, first=2), "band": me.Moments(every=1, of=["x", "x/N"])}
    ens = me.ensemble(MODEL, 3, 3, 0.01, method="heun", record=record)
    np.testing.assert_allclose(ens["some"]["x"], [exact, exact], rtol=1e-5)
    np.testing.assert_allclose(ens["band"].mean["x/N"], exact / N, rtol=1e-5)


def test_a_state_is_per_group_through_its_start_its_equation_or_a_flow():
    equations = {"u": "v", "v": "N", "w": "0", "z": "sum(u)"}
    flows = {"late": "Q -> R: Q", "early": "P -> Q: N*P", "apart": "A -> B: A"}
    model = me.Model(equations, {"N": [1, 2]}, {"w": [1, 2]}, flows=flows, groups=2)
    assert [name for name in model.states if "[" not in name] == ["A", "B", "z"]


def test_values_are_given_whole_or_by_entry():
    changed = MODEL.replace({"C[adult,child]": 9, "x[65+]": 4}, N=5, x=[1, 2, 3])
    assert changed.parameters["C"][1].tolist() == [9, 7, 1.5]
    assert (changed.parameters["N"].tolist(), changed.initial["x"].tolist()) == ([5, 5, 5], [1, 2, 4])


def test_the_labels_of_a_table_decide_its_order():
    frame = pd.DataFrame(C, index=LABELS, columns=LABELS).iloc[::-1, [1, 0, 2]]
    assert MODEL.replace(C=frame, N=pd.Series(N, LABELS).iloc[::-1]) == MODEL


def test_each_group_has_a_noise_of_its_own():
    model = me.Model({"x": "s*xi + eta"}, {"s": [1, 2]}, noise=["xi[]", "eta"], groups=2, signed=["x"])
    end = me.ensemble(model, 40_000, 1, 0.5, seed=1)["end"]["x"]
    np.testing.assert_allclose(np.cov(end.T), [[2, 1], [1, 5]], rtol=0.05)


def test_entries_vary_by_path():
    sizes, contacts = np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([0.0, 30])
    end = me.ensemble(MODEL, 2, 3, 0.1, vary={"N": sizes, "C[child, 65+]": contacts})["end"]["x"]
    for path in range(2):
        own = MODEL.replace({"N": sizes[path], "C[child, 65+]": contacts[path]})
        np.testing.assert_allclose(end[path], me.ensemble(own, 1, 3, 0.1)["end"]["x"][0], rtol=1e-13)
