"""The front door to evaluating assignments: for the solvers, and for users' own heuristics."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.assignment.structure import compile_structure
from flowcert.exact.kernels import kernel
from flowcert.exact.watch import Watch
from flowcert.models.components import Component
from flowcert.models.errors import InputError, located, shown
from flowcert.models.network import Network
from flowcert.models.values import identifier

Engine = FastEvaluator | GeneralEvaluator


class _Latest(threading.local):
    engine: Engine | None = None


_latest = _Latest()


def new_engine(slots: Slots, watch: Watch) -> Engine:
    """The fastest evaluator that is right for the problem. May raise Stopped."""
    structure = compile_structure(slots, watch)
    return FastEvaluator(structure, watch) if structure else GeneralEvaluator(slots, watch)


def engine_for(network: Network, watch: Watch) -> Engine:
    """The same, shared by the methods that one thread runs in turn on one network."""
    if _latest.engine is None or _latest.engine.slots.network is not network:
        _latest.engine = None  # Free the old one before the new one grows.
        _latest.engine = new_engine(Slots(network), watch)
    return _latest.engine


def read_design(slots: Slots, raw: Any) -> dict[str, str]:
    """A mapping of ids, or a vector of them in slot order. It may still break the rules."""
    if isinstance(raw, Mapping):
        pairs = [(identifier(slot, "slot"), name) for slot, name in raw.items()]
    elif isinstance(raw, Iterable) and not isinstance(raw, str | bytes | set | frozenset):
        names = np.atleast_1d(raw).tolist() if isinstance(raw, np.ndarray) else list(raw)
        if len(names) != len(slots.ids):
            raise InputError(f"expected {len(slots.ids)} components, one a slot, got {len(names)}")
        pairs = list(zip(slots.ids, names, strict=True))
    else:
        raise InputError(f"expected a map from slots to components, or a list, got {shown(raw)}")
    design = {slot: identifier(name, f"slot {shown(slot)}") for slot, name in pairs}
    if len(design) < len(pairs):
        raise InputError("names a slot twice")
    slots.check_ids(design)
    return design


class Chances(NamedTuple):
    """Reliability and unreliability: numbers for one design, arrays for a batch."""

    reliability: Any
    unreliability: Any


class Evaluator:
    """Exact reliability for the designs of one assignment problem, compiled once.

    One design is a mapping from slot ids to component ids, or a vector of component ids in the
    order of `slots`. A batch is a 2-D integer array with one design per row, whose entries are
    places in each slot's catalog, counted from 0. The first `edge_slots` slots draw on
    `edge_components` and the rest on `node_components`.
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"expected a Network, got {shown(network)}")
        self.network = network
        self._slots = slots = Slots(network)
        self._engine: Engine | None = None
        self._lock, self._watch = threading.Lock(), Watch()
        catalogs = [slots.entries[rows.start : rows.stop] for _, rows in slots.parts]
        self.slots: tuple[str, ...] = slots.ids
        self.edge_slots = len(network.edges)
        self.edge_components: tuple[Component, ...] = catalogs[0]
        self.node_components: tuple[Component, ...] = catalogs[1] if catalogs[1:] else ()
        choices = [slots.choices(slot) for slot in range(len(slots.ids))]
        self._offsets = np.array([rows.start for rows in choices])
        self._sizes = np.array([len(rows) for rows in choices])

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.network,)

    def __repr__(self) -> str:
        return f"<Evaluator of {self.network.name!r}: {len(self.slots)} slots>"

    def evaluate(self, designs: Any) -> Chances:
        """Both probabilities of one design or a batch. An illegal design raises InputError."""
        if _is_batch(designs):
            results = self._run(self._batch(designs))
            return Chances(results[:, 0].copy(), results[:, 1].copy())
        picks = self._slots.picks(read_design(self._slots, designs))
        return Chances(*self._run(picks[None])[0].tolist())

    def reliability(self, designs: Any) -> Any:
        """A float for one design, an array for a batch."""
        return self.evaluate(designs).reliability

    def unreliability(self, designs: Any) -> Any:
        """The same for unreliability, which keeps its digits however small it is."""
        return self.evaluate(designs).unreliability

    def design(self, indices: Any) -> dict[str, str]:
        """One row of a batch as a mapping of ids, which `certify` takes."""
        return self._slots.design(self._batch([indices])[0])

    def indices(self, design: Any) -> np.ndarray:
        """One design as a row of a batch."""
        picks = self._slots.picks(read_design(self._slots, design))
        return picks[: len(self.slots)] - self._offsets

    def random(self, count: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """A batch of evenly drawn legal designs."""
        picks = self._slots.random(count, np.random.default_rng(seed))
        return picks[:, : len(self.slots)] - self._offsets

    def _run(self, picks: np.ndarray) -> np.ndarray:
        with self._lock:
            if self._engine is None:
                self._engine = new_engine(self._slots, self._watch)
            return self._engine.evaluate(picks, self._watch)

    def _batch(self, designs: Any) -> np.ndarray:
        count = len(self.slots)
        try:
            batch = np.asarray(designs)
        except ValueError:
            raise InputError(f"every design of a batch needs {count} entries") from None
        if batch.ndim != 2 or batch.shape[1] != count:
            raise InputError(f"expected a batch of shape (designs, {count}), got {batch.shape}")
        if batch.dtype.kind not in "iu":
            raise InputError(f"a batch holds integer places in the catalogs, not {batch.dtype}")
        picks = np.tile(self._slots.first(), (len(batch), 1))
        places = np.require(batch, np.int64, ["C", "W"])
        users = np.full(len(self._slots.entries), -1, np.int64)
        row = _fill_picks(places, self._offsets, self._sizes, users, picks)
        if row < len(batch):
            with located(f"design {row}"):
                self._refuse(batch[row])
        return picks

    def _refuse(self, places: np.ndarray) -> None:
        for slot, place, size in zip(self.slots, places.tolist(), self._sizes, strict=True):
            if not 0 <= place < size:
                raise InputError(
                    f"must be from 0 to {size - 1}, got {place}", f"slot {shown(slot)}"
                )
        design = self._slots.design(places.astype(np.int64) + self._offsets)
        raise InputError(self._slots.violations(design)[0])


@kernel
def _fill_picks(
    places: np.ndarray, offsets: np.ndarray, sizes: np.ndarray, users: np.ndarray, picks: np.ndarray
) -> int:
    """Turn places in the catalogs into rows of entries. Stops at an illegal design's row."""
    for row in range(len(places)):
        for slot in range(len(sizes)):
            place = places[row, slot]
            if not 0 <= place < sizes[slot] or users[offsets[slot] + place] == row:
                return row
            users[offsets[slot] + place] = row
            picks[row, slot] = offsets[slot] + place
    return len(places)


def _is_batch(designs: Any) -> bool:
    if isinstance(designs, np.ndarray):
        return designs.ndim > 1
    nested = list | tuple | np.ndarray
    return isinstance(designs, list | tuple) and bool(designs) and isinstance(designs[0], nested)
