"""Why a row of the scorecard differs. These are written after the run, and change no verdict."""

READING, APPROXIMATION, ERROR = "Our reading", "The paper's approximation", "An error of the paper"

WHY: dict[str, tuple[str, str]] = {}
