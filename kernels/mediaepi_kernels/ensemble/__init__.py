"""The fixed-step loop, its ring buffer of delayed states, and its statistics."""
