"""A line of progress on standard error."""

import sys
import time

_BAR = 12


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """In a terminal the line is rewritten as the fit goes. Elsewhere each stage writes one line."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._live = shown, shown and sys.stderr is not None and sys.stderr.isatty()
        self._began = self._last = time.perf_counter()
        self._stage = self._figure = ""
        self._first: tuple[float, int] | None = None  # the stage's first count, which comes after any compiling

    def stage(self, name: str) -> None:
        """Close the last stage and begin this one."""
        self.finish()
        self._stage, self._figure, self._first = name, "", None
        self._write("\r" if self._live else None)

    def count(self, done: int, total: int) -> None:
        """Outside a terminal, a long stage writes a line every half minute."""
        now = time.perf_counter()
        since, before = self._first = self._first or (now, done)
        self._figure = f": {done} of {total}"
        if self._live:
            self._figure += f" [{'#' * (_BAR * done // max(total, 1)):<{_BAR}}]"
        if before < done < total and now - since > 2:
            self._figure += f", {_duration((now - since) * (total - done) / (done - before))} left"
        if time.perf_counter() - self._last > (0.1 if self._live else 30):
            self._write("\r" if self._live else "\n")

    def update(self, objective: float) -> None:
        """Show the lowest objective so far."""
        self._figure = f": objective {objective:.4f}"
        if self._live and time.perf_counter() - self._last > 0.1:
            self._write("\r")

    def finish(self) -> None:
        """Close the stage's line."""
        if self._stage:
            self._write("\n")
        self._stage = ""

    def _write(self, end: str | None) -> None:
        self._last = time.perf_counter()
        if self._shown and end and sys.stderr is not None:
            print(
                f"{self._last - self._began:6.1f} s  {self._stage}{self._figure}".ljust(76 * self._live),
                end=end,
                file=sys.stderr,
                flush=True,
            )
