"""Short scripts on the public interface. Run one with `python -m scenarios.<name>`."""
