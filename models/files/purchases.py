"""What the readers need to know of an instance that uses prices."""

from collections.abc import Iterable, Mapping
from typing import Any

from flowcert.models.components import OF_ENTRIES
from flowcert.models.files.headings import priced_meaning
from flowcert.models.files.options import Prices, ReadOptions
from flowcert.models.problems import PricedProblem, Problem, SelectionProblem

_TERMS = ("price_limit", "limits", "target")


def announced(problem: Any, changes: Mapping[str, Any], options: ReadOptions) -> Prices | None:
    """What a problem's data says before its tables are read: None if nothing shows prices."""
    if not isinstance(problem, Mapping) or problem.get("kind") not in ("assignment", "selection"):
        return None
    catalogs = (x for x in problem.values() if isinstance(x, list | tuple))
    signs = (
        problem["kind"] == "selection"
        or any(terms.get(key) is not None for terms in (problem, changes) for key in _TERMS)
        or names_purchases(options)
        or any(isinstance(x, Mapping) and "price" in x for catalog in catalogs for x in catalog)
    )
    limits = problem.get("limits")
    return Prices(tuple(map(str, limits)) if isinstance(limits, Mapping) else ()) if signs else None


def names_purchases(options: ReadOptions) -> bool:
    return any((x := priced_meaning(name)) and x.key in OF_ENTRIES for name in options.column)


def prices_of(problem: Problem | None) -> Prices | None:
    """The same for a whole problem."""
    if isinstance(problem, SelectionProblem):
        return Prices(catalog=dict.fromkeys(entry.id for entry in problem.components))
    return Prices() if isinstance(problem, PricedProblem) and any_price(problem.entries()) else None


def any_price(entries: Iterable[Any]) -> bool:
    return any(entry.price for entry in entries)
