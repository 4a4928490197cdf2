"""The likelihood of a model with noise, by a particle filter."""
