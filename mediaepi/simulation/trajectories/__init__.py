"""One solution with the noise off."""
