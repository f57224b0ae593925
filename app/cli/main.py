"""The entry point, and the exit statuses."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence

from flowcert.cli.commands import app
from flowcert.models.display.formats import printable
from flowcert.models.errors import InputError

BAD_INPUT, FAILED, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141


def start() -> None:
    """The entry point of a process of its own."""
    # Imports make many objects that never die. Searching them for cycles, again and again and once
    # more at exit, would take a quarter of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    main()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. It always ends with SystemExit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="flowcert")
    except InputError as error:
        print(f"flowcert: error: {printable(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as stop:
        # Typer ends with 1 when the reader has gone, which would mean that a claim was refuted.
        if isinstance(stop.__context__, BrokenPipeError):
            sys.exit(PIPE_CLOSED)
        raise
    except Exception:
        # Python's own status would be 1, which means that a claim was refuted.
        traceback.print_exc()
        sys.exit(FAILED)
