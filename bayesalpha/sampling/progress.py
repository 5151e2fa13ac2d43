"""Progress bars, in a terminal or a notebook."""

import datetime
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

_Item = TypeVar("_Item")


def _bar(*columns: Any) -> "Progress":
    """Return a bar that is drawn only when told to, since its thread would make a fork unsafe."""
    from rich.console import Console
    from rich.progress import Progress

    return Progress(
        *columns,
        console=Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )


def tracked(items: Iterable[_Item], total: int, description: str, shown: bool) -> Iterator[_Item]:
    """Yield the items, and show how many are done."""
    if not shown:
        yield from items
        return
    from rich import progress

    left = progress.TimeRemainingColumn(elapsed_when_finished=True)
    with _bar(description, progress.BarColumn(), progress.MofNCompleteColumn(), left) as bar:
        task = bar.add_task(description, total=total)
        for item in items:
            yield item
            bar.update(task, advance=1, refresh=True)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(max(seconds, 0.0))))


class TimeLeft:
    """The progress of a run whose length is a guess. The `deadline` is on the monotonic clock."""

    def __init__(self, shown: bool, deadline: float) -> None:
        from rich.progress import BarColumn

        self._bar = _bar("{task.description}", BarColumn(), "{task.fields[time]}")
        self._task = self._bar.add_task("", time="")
        self._shown = shown
        self._deadline = deadline
        self._began = time.monotonic()
        self._done = self._left = 0
        self._text = ""

    def __enter__(self) -> Self:
        if self._shown:
            self._bar.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._shown:
            elapsed = _clock(time.monotonic() - self._began)
            self._bar.update(self._task, total=1, completed=1, time=f"took {elapsed}")
            self._bar.stop()

    def expect(self, sweeps: int, text: str) -> None:
        """Take a new guess of the sweeps that are left."""
        self._left = sweeps
        self._text = text
        self.advance(0)

    def advance(self, sweeps: int) -> None:
        """Count some sweeps as done."""
        self._done += sweeps
        self._left -= sweeps
        now = time.monotonic()
        elapsed = now - self._began
        left = min(elapsed * self._left / max(self._done, 1), self._deadline - now)
        self._bar.update(
            self._task,
            description=self._text,
            total=elapsed + max(left, 1e-3),
            completed=elapsed * bool(self._done),
            time=f"about {_clock(left)} left" if self._done else "",
            refresh=self._shown,
        )
