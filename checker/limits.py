"""The two ways to say no, and the limits that keep a stranger's file from taking forever."""

import time
from collections.abc import Callable

MAX_WHOLE, MAX_MEMBERS, MAX_NAMES, MAX_CHOICES, MAX_FLOWS = 10**15, 500, 32, 20_000, 500_000
Progress = Callable[[str], object]


class Unreadable(Exception):
    """The file cannot be read, or is beyond the checker's limits."""


class Rejected(Exception):
    """Something in the file is malformed, or does not follow."""


def within(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise Unreadable(f"more than {limit:,} {what}, which is the checker's limit")


def room_for(cells: int, what: str, cell_bytes: int = 8) -> None:
    within(cells * cell_bytes, 2**27, f"bytes for {what}")


class Work:
    """Reports progress, and counts work in units of about a microsecond, so that every machine gives one verdict."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.allowed, self.spent, self.task = 10**7, 0.0, "reading the instance"
        self._progress, self._due = progress, 0.0

    def spend(self, units: float) -> None:
        self.spent += units
        if self.spent > self.allowed:
            raise Unreadable(f"{self.task} takes more work than the checker's limit")
        if self._progress and (now := time.monotonic()) >= self._due:
            self._due = now + 0.25
            self._progress(self.task)

    def multiply(self, count: int, bits: int) -> None:
        """Spend what so many products of long integers take."""
        self.spend(count * (0.3 + bits / 2000 + (bits / 2000) ** 2))
