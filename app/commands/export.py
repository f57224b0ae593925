"""The MILP models, for other solvers."""

import os
from typing import Unpack

from flowcert.exact.milp.arc_model import ArcProgram
from flowcert.exact.milp.solver import pyo, write_model
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import STOPS, reason_for
from flowcert.kinds import kind_of
from flowcert.loading import Instance
from flowcert.models.errors import InputError
from flowcert.models.results import ExportResult
from flowcert.options import Common, documented
from flowcert.session import Session


@documented
def export(
    instance: Instance, file: str | os.PathLike[str], **options: Unpack[Common]
) -> ExportResult:
    """Write the problem's MILP as LP or MPS, by the file's suffix.

    Without a problem it is the model of feasible flows, with the least total load as objective.
    """
    session = Session(instance, options, Common)
    network = session.network
    with session.running() as watch:
        support.EXPORT.require(network)
        try:
            if network.problem is None:
                model, _ = ArcProgram(network, watch).with_loads(watch)
                model.total_load = pyo.Objective(expr=sum(model.loads.values()))
            else:
                model = kind_of(network).milp(watch)
        except STOPS as stop:
            raise InputError(f"nothing was written: {reason_for(stop)}") from None
        write_model(model, file)
    return ExportResult(file=os.fspath(file), **session.record())
