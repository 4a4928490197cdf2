"""Lyapunov exponents, stochastic averaging, and D- and P-bifurcations."""
