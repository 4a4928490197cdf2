"""Branches of equilibria, Hopf points and curves, and critical delays."""
