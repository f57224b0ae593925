"""The two ways to say no, and the limits that keep a stranger's file from taking forever."""

import time
from collections.abc import Callable

MAX_LINE = 2**24
MAX_NESTING = 32
MAX_DIGITS = 2000
MAX_WHOLE = 10**15
MAX_MEMBERS = 500
MAX_NAMES = 32  # Commodities, and limits by name
MAX_CHOICES = 20_000
MAX_PATHS = 20_000
MAX_FLOWS = 500_000
MAX_EXACT_ENTRIES = 8_000_000
MAX_SUMS = 5000
MAX_DEPTH = 10_000
MAX_STEPS_IN_A_ROW = 10_000
MAX_ROUNDS = 200
MAX_TABLE_BYTES = 2**27
MAX_WAITING_BYTES = 2**30

# Work is counted, not timed, so that every machine gives one verdict. A unit is about 1e-6 s.
INSTANCE_WORK = 10**7
PROOF_WORK, WORK_PER_BYTE = 3 * 10**7, 1000
FREE_BYTES, BYTES_PER_BYTE = 2**25, 200
FREE_LINES, LINES_PER_BYTE = 100_000, 4

Progress = Callable[[str], object]


class Unreadable(Exception):
    """The file cannot be read, or is beyond the checker's limits."""


class Rejected(Exception):
    """Something in the file is malformed, or does not follow."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise Rejected(cause)


def within(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise Unreadable(f"more than {limit:,} {what}, which is the checker's limit")


def room_for(cells: int, what: str, cell_bytes: int = 8) -> None:
    """Call this before making a table."""
    within(cells * cell_bytes, MAX_TABLE_BYTES, f"bytes for {what}")


class Work:
    """Counts the work against an allowance, and reports progress."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.allowed, self.spent = INSTANCE_WORK, 0.0
        self.task = "reading the instance"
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
