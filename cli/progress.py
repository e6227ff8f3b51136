"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from .terminal import err

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_display() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes what is being done, and the fraction of it done."""
    if not err.is_terminal:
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
