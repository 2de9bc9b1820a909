"""CSV files: starting counts in, and runs and sweeps out."""
