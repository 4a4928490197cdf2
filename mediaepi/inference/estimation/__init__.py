"""The parts of a fit: data, losses, the search, intervals and warnings."""
