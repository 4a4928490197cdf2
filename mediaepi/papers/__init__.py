"""The five papers of the catalogue, recomputed through the public calls alone."""
