"""Periodic orbits, their Floquet multipliers and their branches."""

from mediaepi.former_names import forwarding

__getattr__ = forwarding(__name__)
