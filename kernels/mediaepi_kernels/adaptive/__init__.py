"""The adaptive solver for delay equations, in Cython."""
