"""Single trajectories and ensembles."""
