import pickle

import numpy as np
import pytest
from analysis.textbook import HUTCHINSON, LORENZ, SIR, SIRS, TREATMENT, scalar, shaken
from reference import cases, model_of

import mediaepi as me


def rows(found):
    return sorted(list(equilibrium.values()) for equilibrium in found)


@pytest.mark.parametrize("case", cases("endemic"))
def test_reference(case):
    model = model_of(case)
    want = sorted([x[name] for name in model.states] for x in case["states"])
    found = rows(e for e in me.equilibria(model) if e.endemic)
    np.testing.assert_allclose(found, want, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(("N", "mu"), [(1e3, 1e-2), (1e-6, 1e-2), (1e10, 1e-7)])
def test_sir_at_any_scale(N, mu):
    free, endemic = me.equilibria(SIR.replace(N=N, mu=mu))
    r0 = 0.5 / (0.1 + mu)
    assert dict(free) == {"S": pytest.approx(N, rel=1e-12), "I": 0, "R": 0}
    np.testing.assert_allclose([endemic["S"], endemic["I"]], [N / r0, mu * N * (r0 - 1) / 0.5], rtol=1e-11)
    assert (free.endemic, free.stable, endemic.endemic, endemic.stable) == (False, False, True, True)


@pytest.mark.parametrize(("r0", "count"), [(0.5, 1), (1 - 1e-10, 1), (1 + 1e-10, 2)])
def test_beside_the_threshold(r0, count):
    found = me.equilibria(SIR.replace(beta=0.11 * r0))
    assert [e.stable for e in found] == [False] * (count - 1) + [True]


def test_bistability():
    found = me.equilibria(TREATMENT)
    np.testing.assert_allclose([e["I"] for e in found], [0, *sorted(np.roots([45, -30.5, 0.5]))], rtol=1e-11)
    assert [e.stable for e in found] == [True, False, True]


def test_signed_states():
    side = np.sqrt(8 / 3 * 4)
    want = [[-side, -side, 4], [0, 0, 0], [side, side, 4]]
    np.testing.assert_allclose(rows(me.equilibria(LORENZ)), want, rtol=1e-12)


def test_equilibria_many_orders_apart():
    found = me.equilibria(scalar("-x*(x - 1e-5)*(x - 1)*(x - 1e6)"))
    np.testing.assert_allclose([e["x"] for e in found], [0, 1e-5, 1, 1e6], rtol=1e-12)


def test_every_face_of_competing_species():
    """With weak competition each subset of k species coexists at 1/(1 + (k - 1)/4)."""
    names = list("abcd")
    model = me.Model(
        equations={n: f"{n}*(1 - 0.75*{n} - 0.25*(a + b + c + d))" for n in names},
        initial=dict.fromkeys(names, 0.1),
    )
    found = me.equilibria(model)
    assert len({tuple(x > 0 for x in row) for row in rows(found)}) == len(found) == 16
    for equilibrium in found:
        present = [x for x in equilibrium.values() if x]
        np.testing.assert_allclose(present, 4 / (3 + len(present)))
        assert equilibrium.stable == (len(present) == 4)


def test_a_total_counts_the_flow_in_transit():
    _, endemic = me.equilibria(SIRS.replace(tau=2))
    np.testing.assert_allclose(list(endemic.values()), [1 / 3, 2 / 9, 4 / 9], rtol=1e-12)
    assert endemic.stable
    assert not endemic.isolated
    assert "conserved totals held" in repr(endemic)


@pytest.mark.parametrize("name", ["sveaiqr", "sirb"])
def test_a_continuum_is_announced_and_its_total_held(name):
    model = me.load(name)
    with pytest.warns(UserWarning, match=r"not isolated.*conserved totals"):
        (found,) = me.equilibria(model)
    people = [state for state in model.states if state != "B"]
    assert sum(found[s] for s in people) == pytest.approx(sum(model.initial[s] for s in people), rel=1e-12)
    assert not found.isolated


@pytest.mark.parametrize("name", ["seaqvr", "saim", "sirs_media", "awareness", "sirb_slow"])
def test_random_parameters_rest_and_agree_with_r0(name):
    rng = np.random.default_rng(3)
    for _ in range(4):
        model = shaken(me.load(name), rng, 3)
        free, *endemic = me.equilibria(model)
        assert free.stable == (me.r0(model) < 1) == (len(endemic) % 2 == 0)
        for equilibrium in (free, *endemic):
            run = me.simulate(model, [0.5], history=equilibrium)
            assert {s: run[s][0] for s in model.states} == pytest.approx(dict(equilibrium), rel=1e-7)


def test_an_equilibrium_prints_and_pickles():
    endemic = me.equilibria(SIR)[1]
    assert repr(endemic) == "<Equilibrium S=220, I=70.9091, R=709.091: endemic, stable>"
    copy = pickle.loads(pickle.dumps(endemic))
    assert dict(copy) == dict(endemic)
    assert copy.stable
    with pytest.raises(KeyError, match="did you mean 'I'"):
        endemic["i"]


def test_without_infections_endemic_means_all_present():
    assert [(e["x"], e.endemic) for e in me.equilibria(HUTCHINSON)] == [(0, False), (1, True)]


def test_no_equilibrium():
    assert me.equilibria(scalar("1 + x**2", signed=True)) == []


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("-x**3", [0]),
        ("-(x - 2)**2", [2]),
        ("(x - 1)*(x - 1.00001)", [1, 1.00001]),
        ("(x - 1)*(x - 1.001)*(x - 1.002)", [1, 1.001, 1.002]),
    ],
)
def test_repeated_and_close_equilibria(rate, exact):
    np.testing.assert_allclose([e["x"] for e in me.equilibria(scalar(rate, signed=True))], exact, rtol=1e-6)


def test_many_equilibria():
    x = np.linspace(-41, 41, 10_000)
    changes = np.count_nonzero(np.diff(40 * np.sin(x - 0.3) > x))
    assert len(me.equilibria(scalar("40*sin(x - 0.3) - x", signed=True))) == changes
    with pytest.warns(UserWarning, match="there may be more"):
        me.equilibria(scalar("sin(x)", signed=True))


def switched(transmission):
    new = f"({transmission})*S*I/1e7"
    equations = {"S": f"1e4 - {new} - S/1000", "I": f"{new} - I/2"}
    return me.Model(equations=equations, infections={"I": new}, initial={"S": 1e7, "I": 1})


@pytest.mark.parametrize(("sign", "exact"), [("-", [0, 500]), ("+", [0, 500, 10_000])])
def test_an_equilibrium_on_a_steep_switch(sign, exact):
    found = me.equilibria(switched(f"0.6 {sign} 0.4*tanh(10*(I - 500))"))
    np.testing.assert_allclose([e["I"] for e in found], exact, rtol=1e-3)


def test_a_jump_in_place_of_the_endemic_equilibrium():
    with pytest.warns(UserWarning, match="no endemic equilibrium was found; the disease can invade"):
        assert len(me.equilibria(switched("where(I > 500, 0.1, 1)"))) == 1
