"""What is estimated from a histogram: errors, smooth densities, modes, and whether it has settled."""
