"""A model as a diagram and as typeset equations."""
