"""Draws from a posterior: priors, adaptive Markov chains, and whether they have mixed."""
