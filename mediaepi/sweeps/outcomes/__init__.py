"""One number for each set of parameters: what `sweep`, `prcc` and `sobol` study."""
