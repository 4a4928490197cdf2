"""Tapes to machine code, with the vector mathematics and the random numbers that it uses."""
