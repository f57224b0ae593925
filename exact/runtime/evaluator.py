"""What the public evaluators share: the forms of a design, and of the answer."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, overload

import numpy as np

from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.network import Network
from flowcert.models.values import identifier

Vector = np.ndarray[tuple[int], Any]
Matrix = np.ndarray[tuple[int, int], Any]
OneDesign = Mapping[Any, Any] | Sequence[str | int] | Vector
Batch = Matrix | Sequence[Sequence[int] | Vector]
P = TypeVar("P")


class Evaluation(NamedTuple, Generic[P]):
    """Reliability and unreliability: numbers for one design, arrays for a batch."""

    reliability: P
    unreliability: P


class Evaluator(ABC):
    """Exact reliability for one design, or for a batch: a 2-D integer array with one per row.

    `slots` are the ids of the `network`'s components that a design fills, in the order of a row.
    """

    slots: tuple[str, ...]

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"expected a Network, got {shown(network)}")
        self.network = network
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network,)

    def __repr__(self) -> str:
        return f"<Evaluator of {self.network.name!r}: {len(self.slots)} slots>"

    @overload
    def evaluate(self, designs: OneDesign) -> Evaluation[float]: ...
    @overload
    def evaluate(self, designs: Batch) -> Evaluation[Vector]: ...
    def evaluate(self, designs: OneDesign | Batch) -> Evaluation[Any]:
        """Both probabilities of one design or a batch. An illegal design raises InputError."""
        rows = self._rows(designs)
        with self._lock:
            chances = self._run(rows)
        if is_batch(designs):
            return Evaluation(chances[:, 0].copy(), chances[:, 1].copy())
        return Evaluation(*chances[0].tolist())

    @overload
    def reliability(self, designs: OneDesign) -> float: ...
    @overload
    def reliability(self, designs: Batch) -> Vector: ...
    def reliability(self, designs: OneDesign | Batch) -> float | Vector:
        """A float for one design, an array for a batch."""
        return self.evaluate(designs).reliability

    @overload
    def unreliability(self, designs: OneDesign) -> float: ...
    @overload
    def unreliability(self, designs: Batch) -> Vector: ...
    def unreliability(self, designs: OneDesign | Batch) -> float | Vector:
        """The same for unreliability, which keeps its digits however small it is."""
        return self.evaluate(designs).unreliability

    @overload
    def price(self, designs: OneDesign) -> float: ...
    @overload
    def price(self, designs: Batch) -> Vector: ...
    def price(self, designs: OneDesign | Batch) -> float | Vector:
        """What an assignment or a selection costs to buy, whatever the limits."""
        amounts = self._amounts(self._rows(designs), None)
        return amounts if is_batch(designs) else float(amounts[0])

    @overload
    def uses(self, designs: OneDesign, name: str) -> float: ...
    @overload
    def uses(self, designs: Batch, name: str) -> Vector: ...
    def uses(self, designs: OneDesign | Batch, name: str) -> float | Vector:
        """The same for another amount that its components use, such as "mass"."""
        entries = self.network.problem.entries() if self.network.problem else ()
        if name not in (known := {key for entry in entries for key in entry.uses}):
            raise InputError(unknown("name", name, sorted(known)), "uses")
        amounts = self._amounts(self._rows(designs), name)
        return amounts if is_batch(designs) else float(amounts[0])

    def _amounts(self, rows: np.ndarray, name: str | None) -> np.ndarray:
        """Each row's price, or what it uses by this name, as floats."""
        raise InputError("only assignments and selections have a price")

    @abstractmethod
    def design(self, indices: Sequence[int] | Vector) -> Mapping[str, Any]:
        """One row of a batch as a mapping, which `certify` takes."""

    @abstractmethod
    def indices(self, design: OneDesign) -> Vector:
        """One design as a row of a batch."""

    @abstractmethod
    def random(self, count: int, seed: int | np.random.Generator = 0) -> Matrix:
        """A batch of evenly drawn legal designs."""

    def _rows(self, designs: Any) -> np.ndarray:
        return self._batch(designs) if is_batch(designs) else self._row_of(designs)[None]

    def _batch(self, designs: Any) -> np.ndarray:
        count = len(self.slots)
        try:
            batch = np.asarray(designs)
        except ValueError:
            raise InputError(f"every design of a batch needs {count} entries") from None
        if batch.ndim != 2 or batch.shape[1] != count:
            raise InputError(f"expected a batch of shape (designs, {count}), got {batch.shape}")
        if batch.dtype.kind not in "iu":
            raise InputError(f"a batch holds integers, not {batch.dtype}")
        return self._rows_of(batch)

    @abstractmethod
    def _row_of(self, design: Any) -> np.ndarray:
        """One design as a row in the subclass's own coding. Raises InputError if it is illegal."""

    @abstractmethod
    def _rows_of(self, batch: np.ndarray) -> np.ndarray:
        """The same for a batch of the right shape."""

    @abstractmethod
    def _run(self, rows: np.ndarray) -> np.ndarray:
        """Each row's reliability and unreliability. The caller holds the lock."""


def is_batch(designs: Any) -> bool:
    if isinstance(designs, np.ndarray):
        return designs.ndim > 1
    nested = list | tuple | np.ndarray
    return isinstance(designs, list | tuple) and bool(designs) and isinstance(designs[0], nested)


def read_entries(raw: Any, ids: Sequence[str], slot: str, entries: str) -> dict[str, Any]:
    """A design's unchecked entries by id, from a map or from a vector in the order of `ids`.

    `slot` and `entries` are the words for them in messages.
    """
    if isinstance(raw, Mapping):
        found = {identifier(name, slot): entry for name, entry in raw.items()}
        if len(found) < len(raw):
            raise InputError(f"names the same {slot} twice")
        return found
    if not isinstance(raw, Iterable) or isinstance(raw, str | bytes | set | frozenset):
        raise InputError(f"expected a map from {slot}s to {entries}, or a list, got {shown(raw)}")
    vector = np.atleast_1d(raw).tolist() if isinstance(raw, np.ndarray) else list(raw)
    if len(vector) != len(ids):
        raise InputError(f"expected {len(ids)} {entries}, one for each {slot}, got {len(vector)}")
    return dict(zip(ids, vector, strict=True))
