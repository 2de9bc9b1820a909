"""One script for each figure of the paper. `python -m scenarios.paper` runs them all."""
