"""One trajectory on all cores. Start with `plain_twin` in `windows.py`."""
