"""The progress bar."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_PATIENCE = 0.5  # seconds before a bar that nobody asked for appears


@contextlib.contextmanager
def progress_bar(progress: bool | None, title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. With None, only a terminal shows a bar."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    if not (sys.stderr.isatty() if progress is None else progress):
        yield lambda fraction: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    shown = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=not progress,
        redirect_stdout=False,
    )
    task = shown.add_task(escape(title), total=1)
    show_at = time.monotonic() + (0 if progress else _PATIENCE)

    def update(fraction: float) -> None:
        shown.update(task, completed=fraction)
        if time.monotonic() >= show_at:
            shown.start()

    try:
        update(0)
        yield update
        shown.update(task, completed=1)
    finally:
        if shown.live.is_started:
            shown.stop()
