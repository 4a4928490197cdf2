"""Flows, stages, groups, memory and events, and their expansion to one equation for each state."""
