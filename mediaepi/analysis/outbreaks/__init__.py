"""R0 and the final size."""
