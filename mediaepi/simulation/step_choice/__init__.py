"""The error that a fixed step leaves in an ensemble, and the step that keeps it small."""
