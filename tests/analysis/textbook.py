"""Small models whose equilibria, roots and bifurcations are known exactly."""

import mediaepi as me

HUTCHINSON = me.Model(
    equations={"x": "r*x*(1 - x(t - tau)/K)"}, parameters={"r": 1, "K": 1, "tau": 1}, initial={"x": 0.5}
)
LINEAR = me.Model(
    equations={"x": "a*x + b*x(t - tau)"},
    parameters={"a": 0, "b": -1, "tau": 1},
    initial={"x": 0},
    signed=["x"],
)
SIR = me.Model(
    equations={"S": "mu*N - beta*S*I/N - mu*S", "I": "beta*S*I/N - (gamma + mu)*I", "R": "gamma*I - mu*R"},
    parameters={"beta": 0.5, "gamma": 0.1, "mu": 0.01, "N": 1000},
    infections={"I": "beta*S*I/N"},
    initial={"S": 990, "I": 10, "R": 0},
)
# Closed, with a fixed period of immunity (Hethcote, Stech and van den Driessche 1981).
SIRS = me.Model(
    equations={
        "S": "-beta*S*I + gamma*I(t - tau)",
        "I": "beta*S*I - gamma*I",
        "R": "gamma*I - gamma*I(t - tau)",
    },
    parameters={"beta": 3, "gamma": 1, "tau": 1},
    infections={"I": "beta*S*I"},
    initial={"S": 1, "I": 0, "R": 0},
)
# Endemic where beta (1 - I) = 1 + c/(1 + h I). Backward if c (h - 1) > 1.
TREATMENT = me.Model(
    equations={"I": "beta*(1 - I)*I - I - c*I/(1 + h*I)"},
    parameters={"beta": 4.5, "c": 4, "h": 10},
    infections={"I": "beta*(1 - I)*I"},
    initial={"I": 0.1},
)
BRUSSELATOR = me.Model(
    equations={"x": "a - (b + 1)*x + x**2*y", "y": "b*x - x**2*y"},
    parameters={"a": 1.5, "b": 2},
    initial={"x": 1, "y": 1},
)
LORENZ = me.Model(
    equations={"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - b*z"},
    parameters={"sigma": 10, "rho": 5, "b": "8/3"},
    initial={"x": 1, "y": 1, "z": 1},
    signed=["x", "y", "z"],
)
NORMAL_FORM = me.Model(
    definitions={"growth": "m + a*(x**2 + y**2)", "turn": "w + b*(x**2 + y**2)"},
    equations={"x": "growth*x - turn*y", "y": "turn*x + growth*y"},
    parameters={"m": -0.5, "w": 2, "a": -1, "b": 0.3},
    initial={"x": 0, "y": 0},
    signed=["x", "y"],
)


def scalar(rate, initial=1.0, signed=False, **parameters):
    return me.Model(
        equations={"x": rate}, parameters=parameters, initial={"x": initial}, signed=["x"] * signed
    )


def shaken(model, rng, factor=2.0):
    """Each parameter times a random factor, within its bounds."""
    values = {}
    for name, value in model.parameters.items():
        new = value * factor ** rng.uniform(-1, 1)
        if new < model.bounds.get(name, (0, float("inf")))[1]:
            values[name] = new
    return model.replace(values)
