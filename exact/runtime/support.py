"""Which features of the model each engine and proof supports. Any other is refused.

`Network.features` names all that a network has beyond one commodity's maximum flow, and a new
field of the model counts as a feature by itself. So a method is given a feature only once its row
here says so, and none can ignore a new constraint.
"""

from flowcert.models.errors import InputError
from flowcert.models.network import Network

BUDGET, DEADLINE, COMMODITIES = "budget", "deadline", "commodities"
DEMAND_CURVE = "demand_curve"
_WORDS = {
    BUDGET: "a budget that may bind",
    DEADLINE: "a deadline",
    DEMAND_CURVE: "a demand curve",
    COMMODITIES: "commodities that cannot be merged into one",
}


class Support:
    """A method, as messages name it, and the features that it honours."""

    def __init__(self, name: str, *features: str) -> None:
        self.name, self.features = name, frozenset(features)

    def covers(self, network: Network) -> bool:
        return network.features <= self.features

    def require(self, network: Network, advice: str = "") -> None:
        """Raise InputError unless it covers the network."""
        if lacking := sorted(network.features - self.features):
            found = " and ".join(_WORDS.get(feature, f"'{feature}'") for feature in lacking)
            advice = "; give one demand, with --demand N" if DEMAND_CURVE in lacking else advice
            raise InputError(f"{self.name} cannot take a network with {found}{advice}")


# Shortcuts. Where one does not cover a network, a more general method is used in its place.
MAX_FLOW = Support("the sweep over cuts")
MIN_COST_FLOW = Support("the search over cheapest flows", BUDGET)
BATCHES = Support("counting in batches", COMMODITIES)
MERGING = Support("merging commodities", BUDGET, COMMODITIES)
ALONE = Support("the bound by one commodity", BUDGET, DEADLINE, COMMODITIES)
ONE_DIAGRAM = Support("one diagram for all assignments", BUDGET, COMMODITIES, DEMAND_CURVE)
SIMPLIFYING = Support("dropping what cannot matter", BUDGET, DEADLINE, COMMODITIES)
CORRIDORS = Support("keeping to the arcs that flows can use", BUDGET, DEADLINE, COMMODITIES)
SHRINKING = Support("joining links in series and in parallel", BUDGET, DEADLINE, COMMODITIES)
OBSTACLES = Support("the quick tests of infeasibility", BUDGET, DEADLINE, COMMODITIES, DEMAND_CURVE)
BYPASS = Support("the bypass for a demand curve", BUDGET, DEMAND_CURVE)

# Engines, proofs and heuristics. A command that needs one refuses what it does not cover.
CHECKER = Support("the check of a flow", BUDGET, DEADLINE, COMMODITIES)
LISTING = Support("listing flows or points", BUDGET, DEADLINE, COMMODITIES)
EXPORT = Support("export", BUDGET, DEADLINE, COMMODITIES)
ONE_MDD = Support("one MDD", BUDGET, DEADLINE, COMMODITIES)
PATHS = Support("listing by paths", BUDGET, DEADLINE, COMMODITIES)
ALL_PATHS = Support("listing paths whatever their limits", BUDGET, DEADLINE, COMMODITIES)
PARTIAL_FLOWS = Support("the sweep engine", BUDGET, DEADLINE, COMMODITIES)
BOXES = Support("the boxes engine", BUDGET, DEADLINE, COMMODITIES)
SAMPLING = Support("the sample engine", BUDGET, DEADLINE, COMMODITIES, DEMAND_CURVE)
ARC_MODEL = Support("the MILP over arcs", BUDGET, DEADLINE, COMMODITIES)
PATH_MODEL = Support("the MILP over paths", BUDGET, DEADLINE, COMMODITIES)
CROSS_CHECK = Support("the cross-check", BUDGET, DEADLINE, COMMODITIES)
LEVELS = Support("levels", BUDGET, DEADLINE)
FREE_PATH = Support("the test for a path that takes any demand", BUDGET, DEADLINE)
ASSIGNMENT = Support("the assignment problem", BUDGET, DEADLINE, COMMODITIES, DEMAND_CURVE)
CAPACITY = Support("the capacity problem", BUDGET, DEADLINE, COMMODITIES)
SELECTION = Support("the selection problem", BUDGET, DEADLINE, COMMODITIES, DEMAND_CURVE)
BEST_FLOW = Support("the proof of the best flow", BUDGET, DEADLINE, COMMODITIES)
REROUTING = Support("the heuristics for flows", BUDGET, DEADLINE, COMMODITIES)
CURRENTS = Support("the reduction by currents", BUDGET, DEADLINE, COMMODITIES)
