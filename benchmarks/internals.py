"""Measurements that reach inside the package, and so run on this commit only."""

from __future__ import annotations

from typing import Any

import pandas as pd
from cases import areas, recorded

from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.mip.aggregation import Aggregation
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.model import commitment
from pypsa_jumuc.replanning.given_schedule import model_of_schedule, read_schedule
from pypsa_jumuc.robust.master import steps, workspace
from pypsa_jumuc.robust.reformulations import reduction
from pypsa_jumuc.robust.subproblem import refinements
from pypsa_jumuc.robust.subproblem.certificate import Certificate

REFORMULATIONS = ("tightening rows", "flows eliminated", "aggregated units")


def switch_off(path: str) -> None:
    if path == "tightening rows":
        commitment.tighten = lambda *_: commitment.Tightening()
    elif path == "flows eliminated":
        reduction.eliminate_flows = lambda *_: None
    elif path == "aggregated units":
        workspace.aggregate = Aggregation.unchanged
    else:
        parts = (steps.FAST, refinements.QUICK, refinements.THOROUGH)
        ((owner, part),) = ((own, part) for own in parts for part in own if part.name == path)
        owner.remove(part)


def growth(size: str) -> dict[str, Any]:
    """Building, searching and proving a schedule with every unit on: `67 hours` or `10 areas`."""
    count, unit = size.split()
    n = recorded(48, int(count)) if unit == "hours" else areas(int(count), 24)[0]
    n.generators["maintainable"] = False
    n.generators_t.status = pd.DataFrame(1.0, n.snapshots, n.generators.query("committable").index)
    clock = Clock().within(120)
    with clock.phase("build"):
        study = read_study(n, {})
        built, x = model_of_schedule(study, read_schedule(n, study))
        problem = built.reduced
    certificate = Certificate(problem, x, clock)
    certificate.first_bound(0.002)
    return {**clock.phases, "gap": certificate.upper / certificate.worst.cost - 1}
