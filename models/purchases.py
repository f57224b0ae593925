"""What a design costs to buy, exactly, and which limits that breaks."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from flowcert.models.components import Component
from flowcert.models.errors import shown
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem, PricedProblem


@dataclass(frozen=True)
class Bill:
    """The sum of some entries' prices, and of what they use, by name."""

    price: Fraction
    uses: Mapping[str, Fraction]

    @classmethod
    def of(cls, purchases: Iterable[tuple[Component, Component]]) -> "Bill":
        """For pairs of a slot and an entry that is put there, with one pair for each copy."""
        price, uses = Fraction(0), Counter[str]()
        for slot, entry in purchases:
            price += slot.length * entry.price
            uses.update(entry.uses)
        return cls(price, {name: Fraction(amount) for name, amount in uses.items()})

    @classmethod
    def of_design(cls, network: Network, design: Any) -> "Bill":
        """For an assignment or a selection. An entry in a slot of the wrong type is left out."""
        problem = network.problem
        assert isinstance(problem, PricedProblem)
        catalogs = [problem.entries()] * 2
        if isinstance(problem, AssignmentProblem):
            catalogs = [problem.edge_components, problem.node_components or ()]
        purchases: list[tuple[Component, Component]] = []
        for slots, catalog in zip((network.edges, network.nodes), catalogs, strict=True):
            entries = {entry.id: entry for entry in catalog}
            for slot in slots:
                chosen = design.get(slot.id, ())
                names = [chosen] if isinstance(chosen, str) else chosen
                purchases += [(slot, entries[name]) for name in names if name in entries]
        return cls.of(purchases)

    def violations(self, problem: PricedProblem) -> list[str]:
        """The limits that it exceeds, in words."""
        found = []
        if (limit := problem.price_limit) is not None and self.price > limit:
            found.append(f"its price of {spelt(self.price)} is above the limit of {spelt(limit)}")
        for name, limit in (problem.limits or {}).items():
            if (amount := self.uses.get(name, Fraction(0))) > limit:
                found.append(
                    f"it uses {spelt(amount)} of {shown(name)}, above the limit of {spelt(limit)}"
                )
        return found


def spelt(amount: Fraction) -> str:
    """An amount for a message, with digits enough to show a narrow excess."""
    with localcontext(prec=40):
        return f"{(Decimal(amount.numerator) / amount.denominator).normalize():f}"
