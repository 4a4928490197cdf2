"""Threads, executors, MPI, resource limits and progress. Nothing here knows of models."""
