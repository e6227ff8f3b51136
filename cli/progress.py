"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from .terminal import err

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_display() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes what is being done, and the fraction of it done."""
    if not _can_redraw():
        yield _Lines().report
        return

    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.percentage:3.0f}%"),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=err, redirect_stdout=False, disable=err.quiet) as bars:
        tasks = {}

        def report(label: str, fraction: float) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label, total=1)
            bars.update(tasks[label], completed=fraction)

        yield report


def _can_redraw() -> bool:
    # Rich takes FORCE_COLOR for a terminal, but Jupyter and CI services set it for their logs.
    is_watched = err.file.isatty() or os.environ.get("TTY_COMPATIBLE") == "1"
    return is_watched and err.is_terminal and not err.is_dumb_terminal


class _Lines:
    label = ""

    def report(self, label: str, fraction: float) -> None:
        now = time.monotonic()
        if label != self.label:
            self.label, self.began, self.first, self.shown = label, now, fraction, now
            err.print(f"{label}: running")
        elif fraction == 1 and self.first < 1:
            self.first = 1
            err.print(f"{label}: done in {now - self.began:.1f} s")
        elif now - self.shown >= _SECONDS_BETWEEN_LINES and self.first < fraction:
            self.shown = now
            left = (now - self.began) * (1 - fraction) / (fraction - self.first)
            err.print(f"{label}: {fraction:.0%}, {timedelta(seconds=round(left))} left")
