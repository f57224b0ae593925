"""The most that a file may hold. Each is far above real use, and is checked before the work.

The limits on single values (levels, digits, the length of an id) are with the models that they
protect, in `capacity.py` and `values.py`.
"""

from flowcert.models.errors import InputError

MAX_FILE_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 200 * 2**20
MAX_NESTING = 32
MAX_COMPONENTS = 500_000
MAX_COMMODITIES = 10_000
MAX_ELEMENTS, MAX_SELECTION_TEXT = 10_000, 20_000
MAX_CLAIMS = 500_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_LINE_LENGTH = 1_000_000
MAX_CELLS = 20_000_000
# A binomial of n units takes a few bytes to write, and memory in proportion to n squared.
MAX_SQUARED_UNITS = 200_000_000


def check(count: int, limit: int, what: str, place: str = "") -> None:
    """Refuse `count` of `what` if that is past the limit."""
    if count > limit:
        raise InputError(f"too many {what}: the limit is {limit:,}", place)


def check_nesting(depth: int, place: str = "") -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nested too deeply: the limit is {MAX_NESTING} levels", place)
