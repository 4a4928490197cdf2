"""The paper's scaling and its printed thresholds, to be checked against what the equations give."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

import mediaepi as me
from mediaepi.arguments import Floats

FIGURE_3B = {"mu": 0.0072, "d": 0.0934}


def unscaled(slow: me.Model, mu: float, d: float) -> me.Model:
    """The full model that (3.2) scales to `slow`. Nobody is aware at the start, and there is no news."""
    scales = {"beta": mu, "gamma": mu, "alpha": d, "rho": d, "q": d}
    values = {name: value * scales.get(name, 1) for name, value in slow.parameters.items()}
    unaware = {f"{name}1": value for name, value in slow.initial.items()}
    return me.load("sirb").replace(values | unaware, mu=mu, d=d, S2=0, I2=0, R2=0, B=0)


def A_and_B(slow: me.Model, infected: ArrayLike) -> tuple[Floats, Floats]:
    """The curves of section 3.3.2, which meet at the endemic equilibria."""
    p, I = slow.parameters, np.asarray(infected)
    aware, q = p["alpha"] * p["rho"] * I, p["q"]
    f = (p["sigma_I"] * aware + q) * (p["sigma_S"] * aware + q) / (aware + q) ** 2
    g = q / (aware + q + p["h"] * q * I) + aware / (aware + q + p["h"] * aware * I)
    return 1 / (1 + p["gamma"] * g), 1 / (p["beta"] * f) + I


def H(slow: me.Model, infected: ArrayLike) -> Floats:
    return np.subtract(*A_and_B(slow, infected))


def H_max(slow: me.Model) -> float:
    grid = np.linspace(0, 1, 1001)
    best = int(H(slow, grid).argmax())
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return -minimize_scalar(lambda I: -H(slow, I), bounds=bounds, options={"xatol": 1e-10}).fun


def M_s(slow: me.Model) -> float:
    """(3.10), with the beta at which R0 = 1."""
    p = slow.parameters
    beta = p["gamma"] + 1
    news = (2 - p["sigma_I"] - p["sigma_S"]) * p["alpha"] * p["rho"] * beta / p["q"]
    return p["gamma"] * p["h"] - news - beta**2


def M_f(full: me.Model) -> float:
    """(4.17), with the beta at which R0 = 1."""
    p = full.parameters
    mu, q, sigma_I, sigma_S = p["mu"], p["q"], p["sigma_I"], p["sigma_S"]
    beta = p["gamma"] + mu
    saturation = (p["h"] * p["gamma"] - beta**2 / mu) * p["d"] / p["rho"] * (mu + q) * (beta + q)
    news = (2 - sigma_I - sigma_S) * q + (1 - sigma_I) * mu + (1 - sigma_I * sigma_S) * beta
    return saturation - news * p["alpha"] * beta


def R_hf(full: me.Model) -> float:
    """Theorem 7: below this R0 the disease dies out from any start."""
    mu, gamma, h = (full.parameters[name] for name in ("mu", "gamma", "h"))
    return (mu * (1 + h) + gamma) / ((mu + gamma) * (1 + h))
