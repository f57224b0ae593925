"""What the commands need to know about a kind of design problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.settings import Settings
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.unused import PARALLEL, RESUMING

if TYPE_CHECKING:
    from flowcert.exact.runtime.evaluator import Evaluator

D = TypeVar("D")

Method = Callable[[Job, Settings], Outcome]


@dataclass(frozen=True)
class Assessment:
    """A design's true worth. It is feasible if it has no `violations`.

    The probabilities are None if the design is too malformed to have any. `total` is the objective
    where that is a sum to minimise, not the reliability. `details` holds JSON values.
    Where they are out of reach they are None too, and there are `bounds` on them. A design that is
    bought has a `price`, which under a target is its total too.
    """

    reliability: float | None
    unreliability: float | None
    violations: tuple[str, ...] = ()
    total: int | Fraction | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    bounds: Bounds | None = None
    price: Fraction | None = None

    @property
    def known(self) -> Bounds | None:
        """The bounds, which coincide if the probabilities are exact."""
        works, fails = self.reliability, self.unreliability
        if works is None or fails is None:
            return self.bounds
        return Bounds(True, works, works, fails, fails, "")


class Kind(ABC, Generic[D]):
    """One kind of problem on one network. D is the type of its designs.

    The module `flowcert.kinds.<problem.kind>` names its subclass `KIND`. The constructor does no
    heavy work: that belongs in the methods, which have a watch.
    """

    # The options that each method reads, of those in BY_METHOD. A proof's seed is for its start.
    options: ClassVar[Mapping[str, frozenset[str]]] = {
        "exact": RESUMING | PARALLEL | {"seed", "gap"},
        "ga": RESUMING | {"seed", "population", "generations", "crossover", "mutation", "stall"},
        "search": RESUMING | {"seed", "steps"},
    }
    # Whether the proof's kernels take so long to compile that a second core should begin on them.
    slow_to_compile: ClassVar[bool] = False

    def __init__(self, network: Network) -> None:
        self.network = network

    @property
    def minimises_total(self) -> bool:
        """Whether the objective is the least total that reaches a target, not the reliability."""
        return getattr(self.network.problem, "target", None) is not None

    @property
    def lowest_total(self) -> int:
        """A bound on the total that needs no search."""
        return 0

    @abstractmethod
    def read_design(self, raw: Any) -> D:
        """The design in a claim: its JSON form, or a plain vector in slot order as in the papers.

        Raises InputError for a wrong shape or an unknown id. Broken rules are left to `assess`.
        """

    @abstractmethod
    def assess(self, design: D, watch: Watch) -> Assessment:
        """Check and evaluate a design exactly, apart from any solver. May raise Stopped."""

    @abstractmethod
    def cross_check(self, design: D, watch: Watch) -> Fraction:
        """The reliability again, by another route and in exact fractions. May raise Stopped."""

    @abstractmethod
    def prove(self, job: Job, start: D | None) -> Outcome:
        """The exact method, from a feasible design if one is known. It never raises Stopped."""

    @abstractmethod
    def heuristics(self) -> Mapping[str, Method]:
        """The methods that `compare` runs, by name. "search" is always among them."""

    @abstractmethod
    def built(self, design: D) -> Network:
        """The network as the design leaves it, with every capacity known."""

    @abstractmethod
    def labels(self, design: D) -> Mapping[str, str]:
        """What the design says of each component that it touches, briefly, for a drawing."""

    def prepare(self, watch: Watch) -> None:
        """Settle how designs are evaluated, before the time is shared out. It never raises."""

    def bound_all(
        self, designs: Sequence[D], watch: Watch, grace: Watch
    ) -> list[Assessment] | None:
        """If `assess` is out of reach, what a share of the watch's time shows of these designs.

        It gives those that it gets to before `grace` expires.
        """
        return None

    def start(self, job: Job) -> D | None:
        """A good design for `prove` to start from: quick, and the same for the same seed."""
        return self.heuristics()["search"](job, Settings()).design  # type: ignore[return-value]

    def warm_up(self, job: Job) -> None:
        """Just enough of the proof to compile its kernels, while the heuristics compile theirs."""
        self.prove(job, None)

    def options_of(self, method: str) -> frozenset[str]:
        """The options that this method reads on this network. Users are warned of any others."""
        return self.options.get(method, frozenset())

    def other_methods(self) -> Mapping[str, Method]:
        """Further methods for `solve`, such as exhaustive enumeration."""
        return {}

    def front(self, job: Job, front: Front) -> None:
        """Offer designs and state bounds until all steps are settled. May raise Stopped.

        It is for the kinds whose designs have a price. The target takes no part.
        """
        raise NotImplementedError

    def milp(self, watch: Watch) -> Any:
        """The problem as a Pyomo model, for export."""
        raise InputError("this kind of problem has no MILP model")

    def evaluator(self) -> "Evaluator":
        """A fast evaluator of designs, for users' own heuristics."""
        raise InputError("this kind of problem has no batch evaluator; use certify_table")
