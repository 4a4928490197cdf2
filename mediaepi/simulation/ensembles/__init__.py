"""Many paths: their tasks, checkpoints and result files."""

from mediaepi.former_names import forwarding

__getattr__ = forwarding(__name__)
