"""The paper's characteristic equation (7), and the conditions that it draws from it."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

import mediaepi as me


@dataclass(frozen=True)
class Characteristic:
    """(lambda + d) (lambda^2 + B1 lambda + B2 - B3 exp(-lambda tau)), as printed."""

    B1: float
    B2: float
    B3: float
    d: float
    tau: float

    @classmethod
    def at(cls, equilibrium: me.Equilibrium) -> "Characteristic":
        p, S, I = equilibrium.model.parameters, equilibrium["S"], equilibrium["I"]
        d, gamma, tau = p["d"], p["gamma"], p["tau"]
        media = p["beta2"] * p["m"] * I * S / (p["m"] + I) ** 2
        force = (d + gamma + p["epsilon"]) * I / S
        B2 = d * (media + force) + force * (p["epsilon"] + gamma)
        return cls(media + force + d, B2, force * gamma * np.exp(-d * tau), d, tau)

    def residual(self, root: complex) -> float:
        """Zero at a root, and near 1 far from any."""
        terms = np.array([root**2, self.B1 * root, self.B2, -self.B3 * np.exp(-root * self.tau)])
        return min(abs(root + self.d) / self.d, abs(terms.sum()) / np.abs(terms).sum())

    @property
    def G(self) -> Polynomial:
        """(23), whose positive roots are the squares of the frequencies at which roots can cross."""
        d2, middle, last = self.d**2, self.B1**2 - 2 * self.B2, self.B2**2 - self.B3**2
        return Polynomial([d2 * last, d2 * middle + last, d2 + middle, 1])

    @property
    def theorems(self) -> dict[str, bool]:
        """Whether the condition of each theorem holds. The first two promise stability for every delay."""
        v3, v2, v1, _ = map(float, self.G.coef)
        delta = v1**2 - 3 * v2
        inequality_25 = delta >= 0 and 2 * v1**3 - 9 * v1 * v2 + 27 * v3 > 2 * delta**1.5
        return {
            "3.2": delta < 0,
            "4.1": v1 > 0 and (v2 >= 0 or inequality_25),
            "4.2": not inequality_25 and (delta >= 0 if v1 <= 0 else v2 < 0),
        }

    def crossing(self, omega: float) -> float:
        """d(Re lambda)/d(tau) by (20) and (24), which hold B1, B2 and B3 fixed."""
        root = 1j * omega
        # L1^2 + L2^2 is the squared modulus of the derivative of (7) by lambda.
        slope = (root + self.d) * (2 * root + self.B1 + self.tau * self.B3 * np.exp(-root * self.tau))
        return float(omega**2 * self.G.deriv()(omega**2) / abs(slope) ** 2)
