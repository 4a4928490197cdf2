"""The observed series, what a model predicts for them, and the losses between the two."""
