"""Short scripts on the public interface. Run one with `python -m scenarios.<name>`."""

import io
import sys

if isinstance(sys.stdout, io.TextIOWrapper):  # piped output on Windows has no Greek letters
    sys.stdout.reconfigure(errors="backslashreplace")
