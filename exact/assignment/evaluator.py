"""The front door to evaluating assignments: for the solvers, and for users' own heuristics."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from flowcert.exact.assignment.accounts import Account
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.assignment.structure import compile_structure
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.evaluator import Evaluator, Matrix, OneDesign, Vector, read_entries
from flowcert.exact.runtime.kernels import kernel
from flowcert.exact.runtime.watch import STOPS, Watch
from flowcert.models.components import Component
from flowcert.models.errors import InputError, located, shown
from flowcert.models.network import Network
from flowcert.models.values import identifier

Engine = FastEvaluator | GeneralEvaluator

# Beyond this the commands give up listing: a design would take too long to evaluate.
MOST_FLOWS = 300_000
# The flows that a restricted evaluator keeps. The general one goes through them all each time.
KEPT_FLOWS, KEPT_GENERAL_FLOWS = 30_000, 300


def new_engine(slots: Slots, watch: Watch) -> Engine:
    """The fastest evaluator that is right for the problem. May raise Stopped."""
    structure = compile_structure(slots, watch)
    return FastEvaluator(structure, watch) if structure else GeneralEvaluator(slots, watch)


def engine_for(network: Network, watch: Watch, most_flows: float = math.inf) -> Engine:
    """The same, shared by the methods that one thread runs in turn on one network."""
    # The engine holds the network, so its id cannot pass to another.
    slots = partial(Slots, network, most_flows)
    return per_thread.kept("engine", id(network), lambda: new_engine(slots(), watch))


def restricted_engine(network: Network, watch: Watch, share: float = 1.0) -> Engine:
    """An evaluator on a `share` of the flows kept, or far fewer if slow. May raise Stopped."""

    def keeping(share: float, watch: Watch) -> Engine:
        if structure := compile_structure(Slots(network, share * KEPT_FLOWS, True), watch):
            return FastEvaluator(structure, watch)
        return GeneralEvaluator(Slots(network, share * KEPT_GENERAL_FLOWS, True), watch)

    def make() -> Engine:
        with suppress(*STOPS):
            return keeping(share, watch.within(watch.remaining() * 2 / 3))
        return keeping(share / 30, watch)

    return per_thread.kept(f"restricted engine {share}", network.digest, make)


def read_design(slots: Slots, raw: Any) -> dict[str, str]:
    """A mapping of ids, or a vector of them in slot order. It may still break the rules."""
    names = read_entries(raw, slots.ids, "slot", "components")
    design = {slot: identifier(name, f"slot {shown(slot)}") for slot, name in names.items()}
    slots.check_ids(design)
    return design


class AssignmentEvaluator(Evaluator):
    """Exact reliability for the designs of one assignment problem, compiled once.

    One design is a mapping from slot ids to component ids, or a vector of component ids in the
    order of `slots`. A batch is a 2-D integer array with one design per row, whose entries are
    places in each slot's catalog, counted from 0. The first `edge_slots` slots draw on
    `edge_components` and the rest on `node_components`. A design must keep to the stock, but may
    exceed the limits: see `price` and `uses`.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._slots = slots = Slots(network)
        self._engine: Engine | None = None
        self._watch = Watch()
        catalogs = [tuple(catalog.values()) for catalog in slots.catalogs]
        self.slots = slots.ids
        self.edge_slots: int = len(network.edges)
        self.edge_components: tuple[Component, ...] = catalogs[0]
        self.node_components: tuple[Component, ...] = catalogs[1] if catalogs[1:] else ()
        pieces = [rows for own in slots.pieces for rows in own.values()]
        sizes, counts = list(map(len, catalogs)), [len(part.slots) for part in slots.parts]
        self._sizes = np.repeat(sizes, counts)
        self._offsets = np.repeat([0, *sizes[:-1]], counts)
        # By place in both catalogs together: its first row, and how many it has.
        self._stocks = np.array([(rows.start, len(rows)) for rows in pieces], np.int64)
        self._places = np.repeat(np.arange(len(pieces)), self._stocks[:, 1])
        self._accounts: dict[str | None, Account] = {}

    def design(self, indices: Sequence[int] | Vector) -> dict[str, str]:
        """One row of a batch as a mapping of ids, which `certify` takes."""
        return self._slots.design(self._batch([indices])[0])

    def indices(self, design: OneDesign) -> Vector:
        """One design as a row of a batch."""
        return self._places[self._row_of(design)[: len(self.slots)]] - self._offsets

    def random(self, count: int, seed: int | np.random.Generator = 0) -> Matrix:
        """A batch of evenly drawn legal designs."""
        picks = self._slots.random(count, np.random.default_rng(seed))
        return self._places[picks[:, : len(self.slots)]] - self._offsets

    def _amounts(self, rows: np.ndarray, name: str | None) -> np.ndarray:
        if name not in self._accounts:
            self._accounts[name] = Account.of(self._slots, name)
        return self._accounts[name].floats(self._accounts[name].totals(rows))

    def _run(self, rows: np.ndarray) -> np.ndarray:
        if self._engine is None:
            self._engine = new_engine(self._slots, self._watch)
        return self._engine.evaluate(rows, self._watch)

    def _row_of(self, design: Any) -> np.ndarray:
        return self._slots.picks(read_design(self._slots, design))

    def _rows_of(self, batch: np.ndarray) -> np.ndarray:
        picks = np.tile(self._slots.first(), (len(batch), 1))
        places = np.require(batch, np.int64, ["C", "W"])
        users = np.full(len(self._slots.entries), -1, np.int64)
        row = _fill_picks(places, self._offsets, self._sizes, self._stocks, users, picks)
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
        entries = self.edge_components + self.node_components
        names = (entries[place].id for place in places.astype(np.int64) + self._offsets)
        design = dict(zip(self.slots, names, strict=True))
        raise InputError(self._slots.violations(design)[0])


@kernel
def _fill_picks(
    places: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    stocks: np.ndarray,
    users: np.ndarray,
    picks: np.ndarray,
) -> int:
    """Turn places in the catalogs into rows of entries. Stops at an illegal design's row."""
    for row in range(len(places)):
        for slot in range(len(sizes)):
            place = places[row, slot]
            if not 0 <= place < sizes[slot]:
                return row
            piece = stocks[offsets[slot] + place, 0]
            end = piece + stocks[offsets[slot] + place, 1]
            while piece < end and users[piece] == row:
                piece += 1
            if piece == end:
                return row
            users[piece], picks[row, slot] = row, piece
    return len(places)
