"""Proving a bound in a form that the checker can follow."""

import hashlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from flowcert.exact.certificate.journal import Journal
from flowcert.exact.certificate.search import CertifierTree, Worth, certifier_for
from flowcert.exact.certificate.steps import packed
from flowcert.exact.runtime.branch_and_bound import Found, Score, search_tree
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import STOPS, reason_for
from flowcert.models.network import Network


class Certificate(NamedTuple):
    """No feasible design has less unreliability than `bound`, or under a target a lower total.

    `better` is a design that beats the one given. `lines` are the file's, after the statement.
    """

    bound: Fraction | float
    closed: bool
    better: Any
    regions: int
    stopped: str | None
    lines: Iterator[bytes]


def certificate(
    network: Network,
    best: Fraction | float | None,
    worth: Worth,
    job: Job,
    scratch: BinaryIO,
    admit: Callable[[bytes], None],
) -> Certificate:
    """Refute all designs that beat `best`, which is what `worth` gives for one, if any is known.

    `admit` gets the setup's line before the search, and may stop it.
    """
    try:
        certifier = certifier_for(network, job.watch)
        admit(setup := packed([written := certifier.setup.written()]))
    except STOPS as stop:
        return Certificate(0, False, None, 0, reason_for(stop), iter(()))
    journal = Journal(scratch)
    name = f"proof file-1 {hashlib.sha256(repr(written).encode()).hexdigest()[:16]}"
    start = None if best is None else Found(certifier.score(best), ())
    tree = CertifierTree(network, worth, name, certifier.root())
    shown = (
        None if certifier.target is None else lambda total: float(certifier.bound(Score(total, 0)))
    )
    searched, better = search_tree(tree, start, job, shown=shown, journal=journal), None
    if searched.best and searched.best.design:
        better = certifier.setup.design(
            np.reshape(searched.best.design, certifier.setup.number.shape)
        )
    lines = chain([setup], journal.depth_first())
    bound = certifier.bound(searched.bound)
    return Certificate(bound, searched.closed, better, searched.nodes, searched.stopped, lines)
