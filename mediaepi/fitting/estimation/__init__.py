"""The search for the best fit, its intervals and its warnings."""
