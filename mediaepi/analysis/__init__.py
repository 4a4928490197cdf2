"""Equilibria, thresholds and bifurcations."""
