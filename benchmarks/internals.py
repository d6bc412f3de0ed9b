"""Switches fast paths off. It reaches inside the package, and so runs on this commit only."""

from __future__ import annotations

from pypsa_jumuc.mip.aggregation import Aggregation
from pypsa_jumuc.model import commitment
from pypsa_jumuc.robust.master import steps, workspace
from pypsa_jumuc.robust.reformulations import reduction
from pypsa_jumuc.robust.subproblem import refinements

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
