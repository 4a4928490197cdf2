"""Steady states, conservation laws, linearisation and stability."""
