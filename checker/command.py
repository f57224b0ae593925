"""The command line. The exit status is 0 if proved, 1 if not, and 2 for an unreadable file."""

import argparse
import json
import sys

from .limits import Unreadable
from .proof import verify


def _show(text: str) -> None:
    print(f"\r{text:<50}\r", end="", file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("checker", description="Check a flowcert proof file.")
    parser.add_argument("file", help="the proof file")
    parser.add_argument("--json", action="store_true", help="print the verdict as JSON")
    options = parser.parse_args(arguments)
    progress = _show if sys.stderr.isatty() else None
    try:
        report = verify(options.file, progress)
        verdict = {key: value for key, value in vars(report).items() if key != "instance"}
        status = 0 if report.verified else 1
    except Unreadable as error:
        verdict, status = {"verified": False, "optimal": False, "reason": f"Unreadable: {error}"}, 2
    except KeyboardInterrupt:
        return 130
    finally:
        if progress:
            progress("")
    if options.json:
        print(json.dumps(verdict, default=str))
    else:
        print(verdict["reason"], file=sys.stderr if status == 2 else sys.stdout)
    return status
