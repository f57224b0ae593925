"""Building blocks for users' own experiments."""

import math
from typing import TYPE_CHECKING, Unpack

from flowcert.exact.runtime.watch import Watch
from flowcert.kinds import kind_of
from flowcert.loading import Instance, load
from flowcert.models.errors import InputError, unknown
from flowcert.options import Loading, documented

if TYPE_CHECKING:
    from flowcert.exact.runtime.evaluator import Evaluator
    from flowcert.heuristics.published.chou_lin import Reduction


@documented
def evaluator(instance: Instance, **options: Unpack[Loading]) -> "Evaluator":
    """A fast exact evaluator of designs, one or a batch, where the problem chooses capacities.

    >>> fast = evaluator("bridge-assignment")
    >>> fast.reliability(fast.random(1000)).shape
    (1000,)
    """
    return kind_of(load(instance, **options)).evaluator()


@documented
def reduce_by_currents(
    instance: Instance, remove: int = 1, **options: Unpack[Loading]
) -> "Reduction":
    """Chou and Lin's reduction: potentials, currents, and the network less its weakest chains."""
    from flowcert.heuristics.published import chou_lin

    return chou_lin.reduce_by_currents(load(instance, **options), remove)


@documented
def baseline(instance: Instance, method: str = "rsdp", **options: Unpack[Loading]) -> float:
    """The reliability as the papers compute it from the points (d-MPs).

    Both methods take time that can double with every point; they are here to be compared with.

    >>> round(baseline("bridge", "inclusion-exclusion"), 9)
    0.611415
    """
    from flowcert.exact.enumeration.native import points
    from flowcert.exact.reliability.baselines import inclusion_exclusion, rsdp

    methods = {"rsdp": rsdp, "inclusion-exclusion": inclusion_exclusion}
    if method not in methods:
        raise InputError(unknown("baseline", method, methods))
    network, watch = load(instance, **options), Watch()
    values = (share * methods[method](x, points(x, watch), watch) for share, x in network.steps)
    return math.fsum(values)
