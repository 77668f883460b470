"""Progress on standard error, shown only on a terminal and cleared at the end."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def status_line(text: str) -> Iterator[Callable[[str], None]]:
    """A spinner with the time spent. Yields a function that replaces its text."""
    with _display(text, with_bar=False) as update:
        yield lambda line: update(description=line)


@contextmanager
def progress_bar(text: str) -> Iterator[Callable[[int, int], None]]:
    """A bar with the time left. Yields a function of (done, total)."""
    with _display(text, with_bar=True) as update:
        yield lambda done, total: update(completed=done, total=total)


@contextmanager
def _display(text: str, with_bar: bool) -> Iterator[Callable[..., None]]:
    if not sys.stderr.isatty():
        yield lambda **fields: None
        return
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    if with_bar:
        time_left = (progress.TimeRemainingColumn(), progress.TextColumn("left"))
        columns = [label, progress.BarColumn(), progress.MofNCompleteColumn(), *time_left]
    else:
        columns = [progress.SpinnerColumn("line"), progress.TimeElapsedColumn(), label]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(text, total=None)
        yield lambda **fields: display.update(task, **fields)
