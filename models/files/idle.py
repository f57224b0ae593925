"""Notes on what an instance says of prices and selection to no effect."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from flowcert.models.components import OF_SLOTS, Component
from flowcert.models.errors import shown
from flowcert.models.files.options import listed, note
from flowcert.models.files.purchases import any_price
from flowcert.models.network import Network
from flowcert.models.problems import PricedProblem, SelectionProblem


def note_idle_keys(network: Network, file: str) -> None:
    """A network notes them once."""
    if not vars(network).get("_noted_idle"):
        for remark in _remarks(network):
            vars(network)["_noted_idle"] = True
            note(file, remark)


def _remarks(network: Network) -> Iterator[str]:
    problem = network.problem
    entries = problem.entries() if problem else ()
    priced, selecting = any_price(entries), isinstance(problem, SelectionProblem)
    parts = [part for part in network.components if not vars(part).keys().isdisjoint(OF_SLOTS)]
    slots = [part for part in parts if part.candidates]
    if not priced:
        yield from _unused("length", (x for x in parts if x.length != 1), "nothing has a price")
        if isinstance(problem, PricedProblem) and problem.price_limit is not None:
            yield "the price_limit is unused: nothing has a price"
    bare = (part for part in parts if part.copies != (1, 1) and not part.candidates)
    yield from _unused("copies", bare, "there are no candidates")
    if not selecting:
        yield from _unused("candidates", slots, "there is no selection problem")
    else:
        rated = (slot for slot in slots if slot.capacity is not None)
        yield from _unused(
            "capacity",
            rated,
            "the selection replaces it (an existing link's candidates are none, or [] in JSON)",
        )
        for key, usual in (("cost", 0), ("weight", 1), ("lead_time", 0)):
            own = (entry for entry in entries if getattr(entry, key) != usual)
            hint = "; a mass goes under 'uses'" if key == "weight" else ""
            yield from _unused(key, own, f"in a selection the slot keeps its own{hint}")
    spellings = defaultdict(list)
    for name in dict.fromkeys(name for entry in entries for name in entry.uses):
        spellings[name.casefold()].append(shown(name))
    for names in spellings.values():
        if len(names) > 1:
            yield f"these uses look alike, but are counted apart: {listed(names)}"


def _unused(key: str, parts: Iterable[Component], why: str) -> Iterator[str]:
    if names := [shown(part.id) for part in parts]:
        yield f"the {key} of {listed(names, 4)} {'are' if key[-1] == 's' else 'is'} unused: {why}"
