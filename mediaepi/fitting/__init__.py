"""Fits a model to case counts."""
