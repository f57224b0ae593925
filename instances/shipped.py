"""The instances that come with flowcert."""

from pathlib import Path

from flowcert.models.errors import InputError, unknown
from flowcert.models.files.instance import read_instance
from flowcert.models.network import Network

_FOLDER = Path(__file__).parent / "data"


def names() -> list[str]:
    """The names of the shipped instances."""
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def load(name: str) -> Network:
    """A shipped instance."""
    if name not in names():
        raise InputError(unknown("instance", name, names()))
    return read_instance(_FOLDER / f"{name}.json")
