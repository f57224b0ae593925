"""The files that results can be written to."""

import os
from collections.abc import Mapping
from pathlib import Path

from flowcert.models.errors import InputError

TABLES = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
FIGURES = {".png": "png", ".svg": "svg", ".pdf": "pdf"}
PAGES = {".html": "html", ".htm": "html"}


def check_target(file: str | os.PathLike[str], forms: Mapping[str, str]) -> str:
    """The form that this file's suffix asks for, if the file can be written."""
    path = Path(file)
    if path.suffix.lower() not in forms:
        raise InputError(f"the name must end in one of {', '.join(forms)}", file=str(file))
    if not os.path.isdir(path.parent):
        raise InputError("cannot write: its folder does not exist", file=str(file))
    if os.path.isdir(path):
        raise InputError("cannot write: it is a folder", file=str(file))
    return forms[path.suffix.lower()]
