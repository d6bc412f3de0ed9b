"""Bridges, tiny reactances, lines of several circuits, and outages that leave one or none."""

from __future__ import annotations

from soak.case import BRANCHES, Asset, Case
from soak.draw.assets import committed
from soak.draw.dice import Dice, Features, pass_if
from soak.draw.grids import add_line, has_unlimited_line, is_ac, list_contingencies, main_buses
from soak.draw.jobs import add_job
from soak.referee.grid import LINE_TYPE

_TINY = 1e-6


def _add_bus(case: Case, name: str) -> Asset:
    return case.add("Bus", name, v_nom=110, carrier=case.active("Bus")[0]["carrier"])


def _times_impedance(line: Asset, factor: float) -> None:
    line.given |= {ohms: line[ohms] * factor for ohms in ("x", "r")}


def _often_listed(case: Case, dice: Dice, *branches: Asset) -> None:
    if dice.chance(0.75) and not has_unlimited_line(case):
        list_contingencies(case, dice, list(branches))


def bus_coupler(case: Case, dice: Dice) -> None:
    """A line ends at a second busbar, which hangs on the first by next to no impedance."""
    lines = [line for line in case.active("Line") if line.name.startswith("line")]
    pass_if(not lines)
    moved, end = dice.choice(lines), dice.pick("bus0", "bus1")
    coupler = add_line(case, dice, moved[end], _add_bus(case, "second bar").name)
    _times_impedance(coupler, _TINY)
    coupler.given["s_nom"] = dice.pick(40, 300, 2000)
    moved.given[end] = "second bar"
    _often_listed(case, dice, coupler, moved)


def spur(case: Case, dice: Dice) -> None:
    """A cheap unit at the end of a bridge, whose loss must move no flow."""
    line = add_line(case, dice, dice.choice(main_buses(case)), _add_bus(case, "dam").name)
    least = _TINY if case.past_solved_by == "pypsa" else 0  # PyPSA's angles divide by it.
    _times_impedance(line, dice.pick(1, _TINY, _TINY, least))
    case.add("Generator", "hydro", bus="dam", p_nom=dice.pick(20, 50), marginal_cost=2)
    _often_listed(case, dice, line)


def corridor(case: Case, dice: Dice) -> None:
    """A valley on a few listed circuits, with jobs on several of them."""
    pass_if(has_unlimited_line(case) or len(case.window) < 3)
    _add_bus(case, "valley")
    errors = dice.some(0.4, forecast_error=dice.share(0.05, 0.3))
    case.add("Load", "farms", bus="valley", p_set=dice.series(5, 60), **errors)
    price = dice.pick(5, 90, 140)
    case.add("Generator", "turbine", bus="valley", p_nom=dice.pick(25, 70), marginal_cost=price)
    ends = dice.pick(main_buses(case), [dice.choice(main_buses(case))])
    count = dice.pick(2, 2, 3, 3, 3, 3, 3, 4)
    circuits = [add_line(case, dice, dice.choice(ends), "valley") for _ in range(count)]
    list_contingencies(case, dice, dice.pick(circuits, circuits, circuits[-1:]))
    case.jobs_in_table = True
    for circuit in circuits[: dice.pick(count - 1, max(count - 1, 2), 2)]:
        job = add_job(case, dice, circuit)
        job.share, job.fixed = dice.pick(1, 1, 1, job.share), dice.chance(0.12)
        job.duration = dice.pick(job.duration, case.hours[job.start])


def cut_off_unit(case: Case, dice: Dice) -> None:
    """Units, and maybe a load, behind a line or a link that has a job."""
    near = dice.choice(main_buses(case))
    case.jobs_in_table = True
    for far in ("coast", "isle")[: dice.pick(1, 1, 1, 2)]:
        bus = _add_bus(case, far)
        if dice.chance(0.6):
            tie = add_line(case, dice, near, far)
            if tie["bus0"] == near and is_ac(case) and "max_bus_angle" not in case.options:
                bus.given |= dice.some(
                    0.5, carrier="substation"
                )  # Only the line makes it electric.
        else:
            tie = case.add("Link", f"{far} cable", bus0=far, bus1=near, p_nom=60, p_min_pu=-1)
        case.add(
            "Generator", f"{far} plant", bus=far, p_nom=dice.pick(40, 80, 120),
            marginal_cost=dice.randint(10, 120), **dice.pick({}, committed(dice)),
        )  # fmt: skip
        if dice.chance(0.5):
            demand = dice.pick(dice.series(2, 20), dice.series(10, 120))
            case.add("Load", f"{far} works", bus=far, p_set=demand)
        job = add_job(case, dice, tie)
        job.share = dice.pick(1, 1, 1, job.share)
        near = dice.pick(near, far)


def several_circuits(case: Case, dice: Dice) -> None:
    branches = case.active(*BRANCHES)
    pass_if(not branches)
    chosen = dice.sample(branches, min(len(branches), dice.pick(1, 2)))
    for branch in chosen:
        branch.given["num_parallel"] = dice.pick(2, 2, 3, 1.5, 0.5)
    _often_listed(case, dice, *chosen)


def no_circuits(case: Case, dice: Dice) -> None:
    """With a standard type the line is not there. Without one, its impedance is as given."""
    pass_if(len(main_buses(case)) < 2 or not is_ac(case))
    if dice.chance(0.2):
        line = add_line(case, dice, *main_buses(case))
    else:
        bus0, bus1 = dice.sample(main_buses(case), 2)
        unbuilt = {"type": LINE_TYPE, "length": 30, "s_nom": dice.pick(0, 100)}
        line = case.add("Line", "unbuilt", bus0=bus0, bus1=bus1, **unbuilt)
    line.given["num_parallel"] = 0
    _often_listed(case, dice, line)


def single_circuit_cost(case: Case, dice: Dice) -> None:
    pass_if("contingencies" not in case.options)
    case.options["single_circuit_cost"] = dice.pick(0, 0.5, 40, 400)


FEATURES: Features = {
    bus_coupler: 0.17,
    spur: 0.13,
    corridor: 0.38,
    cut_off_unit: 0.16,
    several_circuits: 0.16,
    no_circuits: 0.17,
    single_circuit_cost: 0.3,
}
