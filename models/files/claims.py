"""Claims: designs to certify, each with the reliability claimed for it, if any."""

import difflib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flowcert.models.errors import InputError, located, shown
from flowcert.models.files import limits
from flowcert.models.files.documents import parse_document, parse_json
from flowcert.models.files.options import DEFAULTS, ReadOptions, listed, note
from flowcert.models.files.populations import read_population
from flowcert.models.files.schema import described
from flowcert.models.files.source import FilePath, Source, open_table
from flowcert.models.files.vectors import Claim, claimed_figure, spelt_design
from flowcert.models.values import identifier

_KEYS = ("design", "reliability", "label", "name")
_LIKE_RELIABILITY = ("r", "rel", "fitness", "probability", "claim", "claimed")


def is_table(path: FilePath, options: ReadOptions = DEFAULTS) -> bool:
    """Whether a file is a table or a list of designs, and not a single claim.

    It is False for a file that cannot be opened: `read_claims` then says why.
    """
    try:
        # Any code page shows the format, and the right one may be among options not given here.
        source, _ = open_table(path, ReadOptions(encoding=options.encoding or "latin-1"))
        if source.format == "json" and source.text.lstrip().startswith("["):
            return _are_many(parse_document(source))
    except InputError:
        return False
    return source.format in ("table", "xlsx", "jsonl")


def read_claims(
    path: FilePath, slots: Sequence[str] = (), options: ReadOptions = DEFAULTS
) -> list[Claim]:
    """The claims in a file. `slots` are the ids that may head the columns of a table."""
    with located(file=os.fspath(path)):
        source, options = open_table(path, options)
        if source.format not in ("table", "xlsx", "json", "jsonl", "toml"):
            raise InputError("expected a design or a table of designs, not a topology")
        if source.format in ("table", "xlsx"):
            return read_population(source, slots, options)
        data = _json_lines(source) if source.format == "jsonl" else parse_document(source)
        spelt = options.catalog is None
        may_be_one = not spelt and source.format == "json"
        if not _are_many(data) or (may_be_one and _is_one_selection(data, len(slots))):
            return [
                claim_from_data(
                    {"design": data} if isinstance(data, list) else data, source.name, spelt=spelt
                )
            ]
        if not data:
            raise InputError("the list has no designs")
        limits.check(len(data), limits.MAX_CLAIMS, "designs")
        claims, noted = [], set[str]()
        for number, item in enumerate(data, 1):
            bare = isinstance(item, list) or (isinstance(item, dict) and set(item) == set(slots))
            with located(f"item {number}"):
                claim = claim_from_data(
                    {"design": item} if bare else item, source.name, noted, spelt
                )
            claims.append(replace(claim, label=claim.label or f"item {number}"))
        return claims


def claim_from_data(
    data: Any, file: str = "", noted: set[str] | None = None, spelt: bool = True
) -> Claim:
    """A claim from a mapping with `design` and perhaps `reliability`, such as a solve result.

    A design in one text is cut into its entries only if it is to be `spelt`.
    """
    if not isinstance(data, Mapping):
        raise InputError(f"expected an object with a 'design', got {described(data)}")
    _check_keys(data, file, set() if noted is None else noted)
    design = data["design"]
    if design is None:
        status = f" (its status is {shown(data['status'])})" if "status" in data else ""
        raise InputError(f"there is none to certify{status}", "design")
    if isinstance(design, str) and spelt:
        with located("design"):
            design = spelt_design(design)
    label = data.get("label") or data.get("name")
    figure = claimed_figure(data.get("reliability"))
    return Claim(design, figure, "" if label in (None, "") else identifier(label, "label"))


def _check_keys(data: Mapping[Any, Any], file: str, noted: set[str]) -> None:
    """Other keys are allowed, unless one may be the figure or the design under a wrong name."""
    others = [str(key) for key in data if key not in _KEYS]
    for wanted in ("design", "reliability"):
        for key in others if wanted not in data else ():
            word = key.strip().lower()[:100]
            alike = wanted == "reliability" and (word in _LIKE_RELIABILITY or "reliab" in word)
            if alike or difflib.get_close_matches(word, [wanted], cutoff=0.7):
                if word == "unreliability" and data.get("command") == "solve":
                    continue
                raise InputError(f"unknown key {shown(key)}; did you mean {shown(wanted)}?")
    if "design" not in data:
        raise InputError('missing key \'design\': a claim is {"design": ..., "reliability": ...}')
    others = [key for key in others if key not in noted]
    if others and "command" not in data and "status" not in data:
        noted.update(others)
        note(file, f"ignored the keys {listed([shown(key) for key in others])}")


def _are_many(data: Any) -> bool:
    """Whether this is a list of claims or of vectors. One vector, or one flow, is a list too."""
    if not isinstance(data, list):
        return False
    first = data[0] if data else []
    return isinstance(first, list) or (isinstance(first, dict) and "path" not in first)


def _is_one_selection(data: list[Any], count: int) -> bool:
    """Whether a list has an entry for each slot, as [["a", "b"], "c"] has, and not designs."""
    entries = [entry for item in data if isinstance(item, list) for entry in item]
    if len(data) != count or any(isinstance(x, dict) for x in data):
        return False
    if any(isinstance(entry, list) for entry in entries):
        return False
    if count > 1 and all(isinstance(item, list) and len(item) == count for item in data):
        raise InputError('may be one design or several; write each as {"design": ...}')
    return True


def _json_lines(source: Source) -> list[Any]:
    limits.check(source.text.count("\n"), limits.MAX_CLAIMS, "designs")
    items = []
    for number, line in enumerate(source.text.split("\n"), 1):
        try:
            items += [parse_json(line)] if line.strip() else []
        except InputError as error:
            raise InputError(error.cause, f"line {number}") from None
    return items
