"""Newton's method, continuation and their tolerances. Nothing here knows of models."""
