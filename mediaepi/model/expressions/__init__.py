"""Expressions: their text, their graph and their derivatives."""
