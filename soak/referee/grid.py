"""Flows from bus angles. A branch that is out, or lost in a contingency, is simply not there."""

from __future__ import annotations

from math import degrees, inf

from soak.case import BRANCHES, Asset, Case
from soak.referee.program import Program, Terms

# From the data sheets of the two standard types that are drawn.
LINE_TYPE, _OHMS_PER_KM = "243-AL1/39-ST1A 110.0", {"x": 0.39, "r": 0.1188}
TRANSFORMER_TYPE, _NAMEPLATE = "40 MVA 110/20 kV", {"s_nom": 40, "x": 0.112, "phase_shift": 150}


def with_type_applied(branch: Asset) -> Asset:
    if branch["type"] is None:
        return branch
    if branch.component == "Transformer":
        return Asset(branch.component, branch.name, branch.given | _NAMEPLATE)
    km = branch["length"] / branch["num_parallel"]
    ohms = {kind: per_km * km for kind, per_km in _OHMS_PER_KM.items()}
    return Asset(branch.component, branch.name, branch.given | ohms)


def island(bus: str, branches: list[Asset]) -> set[str]:
    reached, size = {bus}, 0
    while size < len(reached):
        size = len(reached)
        for branch in branches:
            if reached & (ends := {branch["bus0"], branch["bus1"]}):
                reached |= ends
    return reached


def _degrees_per_mw(case: Case, branch: Asset) -> float:
    bus = next(bus for bus in case.active("Bus") if bus.name == branch["bus0"])
    ohms = branch["x" if bus["carrier"] == "AC" else "r"]
    if branch.component == "Line":
        return degrees(ohms / bus["v_nom"] ** 2)
    return degrees(ohms / branch["s_nom"] * branch["tap_ratio"])


def _flows(
    p: Program, case: Case, state: str, ratings: list[tuple[Asset, float]], t: int
) -> dict[str, Terms]:
    """One power flow. Returns what each bus receives from it."""
    inflow: dict[str, Terms] = {bus.name: [] for bus in case.active("Bus")}
    angle = {bus: p.adapts((f"angle{state}", bus, t), -inf) for bus in inflow}
    for branch, rating in ratings:
        flow = p.adapts((f"flow{state}", branch.name, t), -rating, rating)
        across = [(1, angle[branch["bus0"]]), (-1, angle[branch["bus1"]])]
        drop = [(-_degrees_per_mw(case, branch), flow), (-1, ("shift", branch.name, t))]
        p.equal((f"ohm{state}", branch.name, t), across + drop)
        if not state and (widest := branch["v_ang_max"]):
            p.row(("angle across", branch.name, t), across, -widest, widest)
        inflow[branch["bus0"]].append((-1, flow))
        inflow[branch["bus1"]].append((1, flow))
    return inflow


def define_grid(p: Program, case: Case, left: dict[str, float], t: int) -> dict[str, Terms]:
    """`left` is the share of each asset that its outages leave. Returns each bus's inflow."""
    branches = [with_type_applied(b) for b in case.active(*BRANCHES) if left[b.name] > 0]
    for branch in branches:
        key = ("shift", branch.name, t)
        if branch["phase_shift_max"] is None:
            p.known(key, branch.at("phase_shift", t))
        else:
            p.adapts(key, branch["phase_shift_min"], branch["phase_shift_max"])

    def rated(present: list[Asset], attribute: str) -> list[tuple[Asset, float]]:
        return [
            (b, b["s_nom"] * left[b.name] * b.at(attribute, t, b.at("s_max_pu", t)))
            for b in present
        ]

    inflow = _flows(p, case, "", rated(branches, "s_max_pu"), t)
    if limit := case.options.get("max_bus_angle"):
        _limit_angles(p, case, limit, t)

    listed = case.options.get("contingencies", [])
    for lost in branches:
        others = [branch for branch in branches if branch is not lost]
        if (listed == "all" or lost.name in listed) and lost["bus1"] in island(
            lost["bus0"], others
        ):
            state = f" without {lost.name}"
            after = _flows(p, case, state, rated(others, "s_max_pu_emergency"), t)
            for bus, terms in after.items():
                before = [(-factor, flow) for factor, flow in inflow[bus]]
                p.equal((f"same injection{state}", bus, t), terms + before)
    return inflow


def _limit_angles(p: Program, case: Case, limit: float, t: int) -> None:
    """The slack bus is that of the first generator, or else the first bus, of the whole island.

    A part that outages cut off from it has no fixed reference.
    """
    buses = [bus.name for bus in case.active("Bus")]
    ranked = [a["bus"] for a in case.assets if a.component == "Generator"] + buses
    for bus in buses:
        is_slack = bus == min(island(bus, case.active(*BRANCHES)), key=ranked.index)
        widest = 0 if is_slack else limit
        p.row(("angle to slack", bus, t), [(1, ("angle", bus, t))], -widest, widest)
