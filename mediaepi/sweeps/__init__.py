"""Outcomes over grids of parameters, and their sensitivity by PRCC and Sobol indices."""
