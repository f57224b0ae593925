"""The keys of an instance file. The values are checked by the models that they build."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from flowcert.models.components import OF_ENTRIES, OF_SLOTS
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.keywords import LIMITS
from flowcert.models.problems import Problem


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping)


def _is_texts(value: Any) -> bool:
    return all(isinstance(item, str) for item in (value if _is_list(value) else [value]))


# The values that no model checks.
_FORMS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    **dict.fromkeys(("name", "description", "kind"), ("text", lambda x: isinstance(x, str))),
    **dict.fromkeys(
        ("directed", "merge_two_way", "at_most", "mix"),
        ("true or false", lambda x: isinstance(x, bool)),
    ),
    "commodities": ("a list", _is_list),
    "ignore": ("a list of texts", _is_texts),
}


class Keys(NamedTuple):
    """One object of the file. An optional key may be null."""

    required: tuple[str, ...]
    optional: tuple[str, ...]

    @classmethod
    def of_problem(cls, problem: type[Problem]) -> "Keys":
        required = problem.required()
        return cls(
            ("kind", *required), tuple(x.name for x in fields(problem) if x.name not in required)
        )

    def checked(self, data: Any) -> dict[str, Any]:
        """The keys that `data` gives, once they are known to be the right ones."""
        if not isinstance(data, Mapping):
            raise InputError(f"expected an object with keys, got {described(data)}")
        # A misspelt key is also a missing one, and the misspelling is the better thing to say.
        for key in data:
            if key not in self.required and key not in self.optional:
                raise InputError(unknown("key", key, self.required + self.optional))
        for key in self.required:
            if key not in data:
                raise InputError(f"missing key {shown(key)}")
        for key in () if _FORMS.keys().isdisjoint(data) else filter(data.__contains__, _FORMS):
            form, fits = _FORMS[key]
            if (data[key] is not None or key in self.required) and not fits(data[key]):
                raise InputError(f"expected {form}, got {described(data[key])}", key)
        return dict(data)


def described(value: Any) -> str:
    """A value of the wrong type, in the words of the file."""
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else shown(value)


ATTRIBUTES = ("capacity", "cost", "weight", "lead_time", "availability")
# The keys of an instance that are options for reading it.
READING_KEYS = ("column", "unit", "availability", "ignore", "merge_two_way")
COMPONENT = Keys(("id",), (*ATTRIBUTES, *OF_ENTRIES, *OF_SLOTS))
EDGE = Keys(("id", "from", "to"), (*COMPONENT.optional, "directed"))
COMMODITY = Keys(("id", "demand"), ("source", "supply", "sink", "demand_curve"))
WITH_CURVE = Keys(("id", "demand_curve"), ("source", "supply", "sink", "demand"))
_PARTS = ("nodes", "edge_defaults", "node_defaults", "problem", "positions", "node_names")
INSTANCE = Keys(
    ("directed", "edges", "commodities"),
    ("format", "name", "description", *_PARTS, *LIMITS, *READING_KEYS),
)
