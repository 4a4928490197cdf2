"""Compiled code: arrays in, arrays out. Internal to mediaepi, and imports nothing from it."""
