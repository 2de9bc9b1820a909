"""From a checked plan to frames: the adapters of the two back ends, threads and provenance."""
