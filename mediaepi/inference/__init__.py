"""Case files, fits, sweeps and sensitivity."""
