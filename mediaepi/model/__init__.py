"""Reading and checking a model, and its equations as a graph."""
