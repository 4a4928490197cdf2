"""Models with noise whose exponents and amplitudes are known in closed form."""

from functools import cache

import mediaepi as me


def model(equations, parameters, calculus="ito", noise=("xi",), **more):
    return me.Model(equations, parameters, noise=noise, calculus=calculus, signed=list(equations), **more)


def stuart_landau(calculus="ito", **values):
    """The radius obeys dr = (a r - cubic r^3) dt + s r dW exactly, and is sqrt(2) times the amplitude R."""
    return model(
        {"x": "growth*x - 2*y + s*x*xi", "y": "growth*y + 2*x + s*y*xi"},
        {"a": 0, "cubic": 1, "s": 0.1} | values,
        calculus,
        definitions={"growth": "a - cubic*(x^2 + y^2)"},
    )


def oscillator(calculus="ito", **values):
    """Van der Pol's, with noise in its stiffness and in its damping."""
    return model(
        {"x": "v", "v": "(2*a - x^2)*v - 4*x + stiffness*x*xi + damping*v*eta"},
        {"a": 0, "stiffness": 0.2, "damping": 0.07} | values,
        calculus,
        noise=["xi", "eta"],
    )


def delayed_feedback(**values):
    """The noise acts through the delay. The Hopf point is at b = pi/2."""
    return model({"x": "-b*x(t - 1) - x^3 + s*x(t - 1)*xi"}, {"b": 1.5, "s": 0.1} | values)


def hopf_of(model, parameter="a", interval=(-0.3, 0.4)):
    return me.hopf_points(model, parameter, interval, at=dict.fromkeys(model.states, 0))[0]


@cache
def seaqvr_hopf():
    """The first, at epsilon K = 1e-6."""
    return me.hopf_points(me.load("seaqvr").replace(K=1e-4), "tau", (10, 15))[0]
