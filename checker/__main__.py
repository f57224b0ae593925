"""Runs as `python -m checker FILE`, and as `python checker FILE` from anywhere."""

import sys
from importlib import import_module, util
from pathlib import Path

if __name__ == "__main__":
    if not __package__:
        # The folder is loaded by its path, so that nothing that lies beside it can be imported.
        spec = util.spec_from_file_location("checker", Path(__file__).with_name("__init__.py"))
        assert spec is not None
        sys.modules["checker"] = util.module_from_spec(spec)
    sys.exit(import_module(".command", __package__ or "checker").main())
