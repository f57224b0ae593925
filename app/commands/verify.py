"""Checking a proof file, by a program that shares nothing with the solver."""

import json
import os
from typing import Any, Unpack

from flowcert import checker
from flowcert.exact.runtime.watch import Watch
from flowcert.loading import Instance, given, load, origin
from flowcert.models.errors import InputError, located
from flowcert.models.files.instance import instance_from_data
from flowcert.models.keywords import check_names
from flowcert.models.results import VerifyResult, jsonable
from flowcert.options import FilePath, Loading, Reporting, documented
from flowcert.unused import warn_unused


@documented
def verify(
    file: FilePath, instance: Instance | None = None, **options: Unpack[Reporting]
) -> VerifyResult:
    """Check the statement in a proof file, and with `instance` also that it is about that one.

    A file that cannot be read raises InputError. One that proves nothing is not `verified`.
    """
    check_names(options, Reporting)
    loading: Any = given(options, Loading)
    wanted = None if instance is None else load(instance, **loading)
    idle = warn_unused(loading, loading, "there is no --instance") if wanted is None else []
    watch = Watch(progress=options.get("progress"))
    try:
        report = checker.verify(file, watch.report)
    except checker.Unreadable as error:
        raise InputError(str(error), file=os.fspath(file)) from None
    # The checker has refused any instance that names another file.
    with located("line 1, instance", os.fspath(file)):
        stated = instance_from_data(report.instance) if report.verified else None
    verified, reason = report.verified, report.reason
    if stated and wanted and stated.digest != wanted.digest:
        other = origin(instance or "") or "the one given"
        verified, reason = (
            False,
            f"Not proved: the statement is about another instance than {other}.",
        )
    return VerifyResult(
        verified=verified,
        optimal=verified and report.optimal,
        reason=reason,
        kind=report.kind,
        # A claim that is not proved may hold any decimal, such as NaN or 1e999999999.
        claim=json.loads(json.dumps(report.claim, default=str)),
        steps=report.steps,
        regions=report.regions,
        instance=stated.name if stated else "",
        digest=stated.digest if stated else None,
        options={name: jsonable(value) for name, value in loading.items() if name not in idle},
        ignored={name: jsonable(loading[name]) for name in idle},
        seed=None,
        seconds=watch.elapsed(),
    )
