"""Ensembles that go on from the particles of filters, as things are or in a scenario."""
