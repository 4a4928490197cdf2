"""What cannot be analysed gets a message that names the cause."""

import numpy as np
import pytest
from analysis.textbook import HUTCHINSON, LINEAR, NORMAL_FORM, SIR, TREATMENT, scalar

import mediaepi as me

OF_ONE_EQUILIBRIUM = {
    "roots": me.roots,
    "hopf_points": lambda model: me.hopf_points(model, "beta", (0.01, 0.05)),
}


def test_the_first_of_no_hopf_points():
    with pytest.raises(IndexError, match=r"no Hopf point \[0\].*none for tau from 0 to 1; stable"):
        me.hopf_points(HUTCHINSON, "tau", (0, 1))[0]


@pytest.mark.parametrize("call", OF_ONE_EQUILIBRIUM.values(), ids=OF_ONE_EQUILIBRIUM)
def test_no_endemic_equilibrium(call):
    with pytest.raises(me.ModelError, match=r"no endemic equilibrium.*at=.*S=1000, I=0"):
        call(SIR.replace(beta=0.02))


@pytest.mark.parametrize("call", OF_ONE_EQUILIBRIUM.values(), ids=OF_ONE_EQUILIBRIUM)
def test_several_endemic_equilibria(call):
    with pytest.raises(me.ModelError, match=r"several endemic.*at=.*I=0\.0168.*I=0\.66"):
        call(TREATMENT)


def test_at_chooses_among_them():
    assert [np.sign(me.roots(TREATMENT, at={"I": x})[0].real) for x in (0, 0.02, 0.6)] == [-1, 1, -1]


@pytest.mark.parametrize(
    "call",
    [
        me.equilibria,
        me.r0,
        me.roots,
        me.critical_delay,
        lambda model: me.hopf_points(model, "tau", (1, 2)),
        lambda model: me.branch(model, "tau", (1, 2)),
    ],
)
def test_a_model_that_depends_on_time(call):
    with pytest.raises(me.ModelError, match="the equation for x depends on t"):
        call(scalar("sin(t) - x(t - tau)", tau=1))


@pytest.mark.parametrize(
    ("term", "kind"),
    [("abs(x - 1)", "abs"), ("clip(x - 1, 0, 5)", "clip"), ("where(x > 1, x - 1, 0)", "where")],
)
def test_a_kink_at_the_equilibrium(term, kind):
    model = scalar(f"1 - x(t - tau) + 0.5*{term}", tau=1)
    for call in (me.roots, me.critical_delay):
        with pytest.raises(me.ModelError, match=f"the equation for x has a kink.*{kind}"):
            call(model, at={"x": 1})
    assert "stability unknown" in repr(me.equilibria(model)[0])


def test_an_infinite_derivative():
    with pytest.raises(me.ModelError, match="no finite derivative"):
        me.roots(scalar("sqrt(x) - x"), at={"x": 0})


def test_a_zero_lyapunov_coefficient():
    with pytest.warns(
        UserWarning, match=r"degenerate Hopf point at tau = 1.57.*Lyapunov coefficient is zero"
    ):
        (point,) = me.hopf_points(LINEAR, "tau", (0, 2))
    assert point.direction == "degenerate"
    with pytest.raises(me.ModelError, match="degenerate"):
        point.amplitude(1.6)


def test_two_pairs_that_cross_together():
    twins = me.Model(
        equations={"x": "x*(1 - x(t - tau))", "y": "y*(1 - y(t - tau))"},
        parameters={"tau": 1},
        initial={"x": 1, "y": 1},
    )
    with pytest.warns(UserWarning, match="2 pairs of roots cross together"):
        (point,) = me.hopf_points(twins, "tau", (0, 2))
    assert np.isnan(point.l1)


def test_a_centre():
    with pytest.warns(UserWarning, match="stays on the imaginary axis"):
        found = me.hopf_points(NORMAL_FORM.replace(m=0), "w", (1, 3), at={"x": 0, "y": 0})
    assert (len(found), found.stable_intervals) == (0, ())


def test_an_iteration_that_does_not_converge():
    with pytest.raises(me.NumericalError, match="did not converge"):
        me.roots(scalar("1 + x**2", signed=True), at={"x": 0.3})


def test_a_delay_too_long_to_resolve():
    with pytest.raises(me.NumericalError, match="too many characteristic roots"):
        me.roots(LINEAR.replace(a=-0.5, tau=1e9))


def test_a_continuum_cannot_be_followed():
    with pytest.raises(me.ModelError, match="not isolated"):
        me.branch(me.load("sveaiqr"), "rho", (0.001, 0.01))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: me.equilibria("seaqvr"), "model"),
        (lambda: me.roots(SIR, count=0), "count must be at least 1"),
        (lambda: me.roots(SIR, at=[1, 2, 3]), "at must be an equilibrium or a mapping"),
        (lambda: me.roots(SIR, at={"i": 1}), "did you mean 'I'"),
        (lambda: me.roots(SIR, at={"I": np.nan}), "must be finite"),
        (lambda: me.hopf_points(SIR, "betta", (0, 1)), "did you mean 'beta'"),
        (lambda: me.hopf_points(SIR, "beta", (1, 0)), "low < high"),
        (lambda: me.hopf_points(HUTCHINSON, "tau", (-1, 1)), "negative"),
        (lambda: me.branch(SIR, "beta", (0, np.inf)), "must be finite"),
        (lambda: me.hopf_curve(me.hopf_points(HUTCHINSON, "tau", (1, 2)), "r", (1, 2)), "one Hopf point"),
        (lambda: me.hopf_curve(me.hopf_points(HUTCHINSON, "tau", (1, 2))[0], "tau", (1, 2)), "another"),
        (lambda: me.critical_delay(SIR), "no parameter of this model is a delay"),
        (lambda: me.critical_delay(HUTCHINSON, "r"), "r is not a delay"),
        (lambda: me.critical_delay(HUTCHINSON, over={"r": [1, 2]}), "two parameters"),
        (lambda: me.critical_delay(HUTCHINSON, over={"r": [1], "tau": [1]}), "other than the delay"),
        (lambda: me.critical_delay(HUTCHINSON, over={"r": [1, 3, 2], "K": [1]}), "rises or falls"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_van_der_pol_is_linear_at_its_hopf_point():
    model = me.Model(
        equations={"x": "y", "y": "(m - 0.3)*(1 - x**2)*y - x"},
        parameters={"m": 1},
        initial={"x": 1, "y": 0},
        signed=["x", "y"],
    )
    with pytest.warns(UserWarning, match="Lyapunov coefficient is zero"):
        (point,) = me.hopf_points(model, "m", (-1, 1))
    assert (point.l1, point.direction) == (0, "degenerate")
