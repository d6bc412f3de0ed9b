"""Flows from bus angles. A branch that is out, or lost in a contingency, is simply not there."""

from __future__ import annotations

from math import degrees, inf

from soak.case import BRANCHES, Asset, Case
from soak.referee.program import Program, Terms
from soak.referee.topology import Left, is_bridge, island, listed, without

# From the data sheets of the two standard types that are drawn.
LINE_TYPE, _OHMS_PER_KM = "243-AL1/39-ST1A 110.0", {"x": 0.39, "r": 0.1188}
TRANSFORMER_TYPE, _NAMEPLATE = "40 MVA 110/20 kV", {"s_nom": 40, "x": 0.112, "phase_shift": 150}

SINGLE_CIRCUIT_COST = 3


def with_type_applied(branch: Asset) -> Asset:
    if not branch["type"]:
        return branch
    if branch.component == "Transformer":
        return branch.but(**_NAMEPLATE)
    km = branch["length"] / branch["num_parallel"]
    return branch.but(**{kind: per_km * km for kind, per_km in _OHMS_PER_KM.items()})


def _degrees_per_mw(case: Case, branch: Asset) -> float:
    bus = next(bus for bus in case.active("Bus") if bus.name == branch["bus0"])
    ohms = branch["x" if bus["carrier"] == "AC" else "r"]
    if branch.component == "Line":
        return degrees(ohms / bus["v_nom"] ** 2)
    return degrees(ohms / branch["s_nom"] * branch["tap_ratio"])


def _flows(
    p: Program,
    case: Case,
    state: str,
    ratings: list[tuple[Asset, float]],
    t: int,
    shifted: bool = True,
) -> dict[str, Terms]:
    """One power flow. Returns what each bus receives from it."""
    inflow: dict[str, Terms] = {bus.name: [] for bus in case.active("Bus")}
    angle = {bus: p.adapts((f"angle{state}", bus, t), -inf) for bus in inflow}
    for branch, rating in ratings:
        flow = p.adapts((f"flow{state}", branch.name, t), -rating, rating)
        across = [(1, angle[branch["bus0"]]), (-1, angle[branch["bus1"]])]
        drop = [(-_degrees_per_mw(case, branch), flow), (-shifted, ("shift", branch.name, t))]
        p.equal((f"ohm{state}", branch.name, t), across + drop)
        if not state and (widest := branch["v_ang_max"]):
            p.row(("angle across", branch.name, t), across, -widest, widest)
        inflow[branch["bus0"]].append((-1, flow))
        inflow[branch["bus1"]].append((1, flow))
    return inflow


def _emergency_rating(branch: Asset, t: int) -> float:
    return branch["s_nom"] * branch.at("s_max_pu_emergency", t, branch.at("s_max_pu", t))


def define_grid(p: Program, case: Case, left: Left, t: int) -> dict[str, Terms]:
    """Returns each bus's inflow."""
    grid = [with_type_applied(branch) for branch in case.active(*BRANCHES)]
    closed = [branch for branch in grid if left[branch.name] > 0]
    for branch in closed:
        key = ("shift", branch.name, t)
        if branch["phase_shift_max"] is None:
            p.known(key, branch.at("phase_shift", t))
        else:
            p.adapts(key, branch["phase_shift_min"], branch["phase_shift_max"])
    ratings = [(b, b["s_nom"] * left[b.name] * b.at("s_max_pu", t)) for b in closed]
    inflow = _flows(p, case, "", ratings, t)
    if losses := case.options.get("transmission_losses"):
        for line, rating in ratings:
            _lose(p, case, line, rating, losses["segments"], inflow, t)
    if limit := case.options.get("max_bus_angle"):
        _limit_angles(p, case, limit, t)

    for lost in [with_type_applied(branch) for branch in listed(case) if left[branch.name] > 0]:
        if lost["num_parallel"] > 1 or not is_bridge(lost, closed):
            _survive_loss(p, case, lost, closed, inflow, left, t)
        elif not is_bridge(lost, grid):
            _single_circuit(p, case, lost, grid, left, t)
    return inflow


def _lose(
    p: Program, case: Case, line: Asset, rating: float, count: int, inflow: dict[str, Terms], t: int
) -> None:
    """Above `count` tangents to the ohmic loss."""
    volts = next(bus["v_nom"] for bus in case.active("Bus") if bus.name == line["bus0"])
    r = (line["r"] or 0) / (
        volts**2 if line.component == "Line" else line["s_nom"] / line["tap_ratio"]
    )
    flow, loss = ("flow", line.name, t), p.adapts(("loss", line.name, t), 0, r * rating**2)
    for way in (1, -1):
        p.row((f"with loss {way}", line.name, t), [(way, flow), (1, loss)], upper=rating)
        for k in range(1, count + 1):
            mw = way * rating * k / count
            p.row((f"loss {way} {k}", line.name, t), [(1, loss), (-2 * r * mw, flow)], -r * mw**2)
    for end in ("bus0", "bus1"):
        inflow[line[end]].append((-0.5, loss))


def _survive_loss(
    p: Program,
    case: Case,
    lost: Asset,
    closed: list[Asset],
    inflow: dict[str, Terms],
    left: Left,
    t: int,
) -> None:
    """The same injections flow through the grid that has one circuit fewer."""
    ratings = [(b, left[b.name] * _emergency_rating(b, t)) for b in without(closed, lost)]
    if lost["num_parallel"] > 1:
        kept = 1 - 1 / lost["num_parallel"]
        rest = lost.but(**{ohms: (lost[ohms] or 0) / kept for ohms in ("x", "r")})
        ratings.append((rest, kept * left[lost.name] * _emergency_rating(lost, t)))
    state = f" without {lost.name}"
    for bus, terms in _flows(p, case, state, ratings, t).items():
        before = [(-factor, flow) for factor, flow in inflow[bus]]
        p.equal((f"same injection{state}", bus, t), terms + before)


def _single_circuit(
    p: Program, case: Case, circuit: Asset, grid: list[Asset], left: Left, t: int
) -> None:
    """Its flow has a price, and must fit on the detours that the outages have opened."""
    flow = ("flow", circuit.name, t)
    price = case.options.get("single_circuit_cost", SINGLE_CIRCUIT_COST)
    at_risk = p.adapts(("at risk", circuit.name, t), cost=price * case.weightings["objective"][t])
    for way in (1, -1):
        p.row((f"at risk {way}", circuit.name, t), [(1, at_risk), (way, flow)], lower=0)

    closed = [branch for branch in without(grid, circuit) if left[branch.name] > 0]
    reclosed = [branch for branch in grid if left[branch.name] == 0 and is_bridge(branch, closed)]
    state = f" sent around {circuit.name}"
    received = _flows(p, case, state, [(b, inf) for b in closed + reclosed], t, shifted=False)
    received[circuit["bus0"]].append((1, flow))
    received[circuit["bus1"]].append((-1, flow))
    for bus, terms in received.items():
        p.equal((f"balance{state}", bus, t), terms)
    for branch in closed + reclosed:
        before = [(1, ("flow", branch.name, t))] if left[branch.name] else []
        rating = (left[branch.name] or 1) * _emergency_rating(branch, t)
        after = [*before, (1, (f"flow{state}", branch.name, t))]
        p.row((f"rating{state}", branch.name, t), after, -rating, rating)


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
