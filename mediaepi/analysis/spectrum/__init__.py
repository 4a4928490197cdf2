"""The characteristic roots of a linear delay equation."""

from mediaepi.former_names import forwarding

__getattr__ = forwarding(__name__)
