"""`python checker FILE` or `python -m checker FILE` exits with 0 if proved, 1 if not, and 2 if unreadable."""

import argparse
import json
import sys
from importlib import util
from pathlib import Path

if __name__ == "__main__":
    # The folder is loaded by its path, so that nothing that lies beside it can be imported.
    spec = util.spec_from_file_location("checker", Path(__file__).with_name("__init__.py"))
    assert spec and spec.loader  # noqa: PT018
    spec.loader.exec_module(checker := sys.modules.setdefault("checker", util.module_from_spec(spec)))

    parser = argparse.ArgumentParser("checker", description="Check a flowcert proof file.")
    parser.add_argument("file")
    parser.add_argument("--json", action="store_true", help="print the verdict as JSON")
    options = parser.parse_args()

    def show(text: str) -> None:
        print(f"{text:<50}\r" if sys.stderr.isatty() else "", end="", file=sys.stderr, flush=True)

    try:
        verdict = {key: value for key, value in vars(checker.verify(options.file, show)).items() if key != "instance"}
        status = 0 if verdict["verified"] else 1
    except checker.Unreadable as error:
        verdict, status = {"verified": False, "optimal": False, "reason": f"Unreadable: {error}"}, 2
    show("")
    print(json.dumps(verdict, default=str) if options.json else verdict["reason"])
    sys.exit(status)
