"""What each command does. `parser.py` has its help and its arguments."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import examples, naming
from pypsa_jumuc.api.assess import DEFAULT_GAP
from pypsa_jumuc.cli import disk, flags, output
from pypsa_jumuc.cli.exit_codes import DONE, INTERRUPTED, NO_SCHEDULE, NOT_PROVEN
from pypsa_jumuc.cli.output import Result
from pypsa_jumuc.files import read_network
from pypsa_jumuc.jobs.placing import faults_of_the_jobs
from pypsa_jumuc.results import record
from pypsa_jumuc.results.export.spreadsheets import write_table
from pypsa_jumuc.study.network import copy_of

_DEMO_RULES = {"reserve_factor": 1.05, "crews": 2}


def demo(arguments: Namespace) -> Result:
    return _plan(examples.rts79(arguments.hours), arguments, _DEMO_RULES | flags.options(arguments))


def jobs(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    if arguments.remove:
        n.jumuc.remove_jobs(arguments.remove)
    result = _add_requests(n, arguments) or {"jobs": output.without_idle_columns(n.jumuc.jobs)}
    if faults := faults_of_the_jobs(n):
        print(output.as_text(result), end="\n\n", file=sys.stderr)
        faults.raise_if_any()
    if arguments.output:
        disk.save(n, arguments.output)
    return DONE, result


def fit_errors(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    fitted = n.jumuc.fit_errors(**flags.history(arguments))
    disk.save(n, arguments.output)
    if arguments.figure:
        disk.save_figure(fitted.plot(), arguments.figure)
    budgets = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in fitted.items())
    return DONE, {"half_widths": fitted.widths, "fit": fitted.summary, "solve_with": budgets}


def adequacy(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    understood = _add_requests(n, arguments)
    risk = n.jumuc.adequacy(arguments.maintenance or ("reported" if understood else None))
    if arguments.table:
        write_table(risk.reset_index(), arguments.table)
    if arguments.figure:
        figure = disk.blank_figure()
        n.jumuc.plot.adequacy(figure.add_subplot())
        disk.save_figure(figure, arguments.figure)
    return DONE, understood | {"adequacy": risk.summary}


def outage_costs(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    understood = _add_requests(n, arguments)
    table = n.jumuc.outage_costs(arguments.asset, **flags.options(arguments))
    if arguments.table:
        write_table(table.reset_index(allow_duplicates=True), arguments.table)
    if arguments.figure:
        figure = disk.blank_figure()
        n.jumuc.plot.outage_costs(table, figure.add_subplot())
        disk.save_figure(figure, arguments.figure)
    known = table.fillna(float("inf"))
    days = {"cheapest_day": known.idxmin(), "least": known.min(), "most": known.max()}
    return DONE, understood | {"outage_costs": pd.DataFrame(days).reset_index()}


def draft(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    understood = _add_requests(n, arguments)
    calendar = n.jumuc.draft(**flags.options(arguments))
    if arguments.schedule:
        n.jumuc.export_schedule(arguments.schedule, calendar)
    if arguments.figure:
        figure = disk.blank_figure()
        n.jumuc.plot.maintenance(figure.add_subplot(), calendar)
        disk.save_figure(figure, arguments.figure)
    return DONE, understood | {"draft": calendar, "summary": calendar.summary}


def solve(arguments: Namespace) -> Result:
    n, options = read_network(arguments.network), flags.options(arguments)
    understood = _add_requests(n, arguments)
    if history := flags.history(arguments):
        fitted = n.jumuc.fit_errors(**history)
        options, understood["fit"] = fitted | options, fitted.summary
    if understood:  # now, since a planner should see a misreading before a long run
        print(output.as_text(understood), end="\n\n", file=sys.stderr)
    code, result = _plan(n, arguments, options)
    return code, result | (understood if arguments.json else {})


def check(arguments: Namespace) -> Result:
    reading = flags.reading(arguments)
    plan = read_network(arguments.network).jumuc
    table = plan.check(arguments.requests, **reading, **flags.options(arguments))
    if arguments.table:
        write_table(table, arguments.table)
    code = NOT_PROVEN if (table.verdict == "not proven").any() else DONE
    if arguments.json:
        return code, {"check": table, "alternatives": table.alternatives}
    lines = (f"\n- {naming.asset(r.component, r.name)}: {r.reason}" for r in table.itertuples())
    return code, {
        "check": table.drop(columns=["component", "reason"]),
        "reasons": "".join(lines),
        "alternatives": table.alternatives.drop(columns=["component", "request"]),
    }


def replan(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    record.read_robust(n)
    earlier = copy_of(n)
    if arguments.remove:
        n.jumuc.remove_jobs(arguments.remove)
    understood = _add_requests(n, arguments)
    if history := flags.history(arguments):
        understood["fit"] = n.jumuc.fit_errors(**history).summary
    ending = n.jumuc.replan(arguments.now, arguments.move_cost, **flags.options(arguments))
    code, result = _saved(n, arguments, ending, earlier)
    if "error" in result:
        return code, result
    changes = n.jumuc.compare(earlier)
    return code, understood | result | {"changes": changes, "in_all": changes.summary}


def headroom(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    table = n.jumuc.headroom(arguments.freq).reset_index()
    if arguments.table:
        write_table(table, arguments.table)
    if arguments.figure:
        figure = disk.blank_figure()
        n.jumuc.plot.headroom(arguments.freq, figure.add_subplot())
        disk.save_figure(figure, arguments.figure)
    return DONE, {"headroom": table}


def compare(arguments: Namespace) -> Result:
    changes = read_network(arguments.network).jumuc.compare(arguments.earlier)
    if arguments.table:
        write_table(changes, arguments.table)
    return DONE, {"changes": changes, "in_all": changes.summary}


def assess(arguments: Namespace) -> Result:
    options = flags.options(arguments)
    result = read_network(arguments.network).jumuc.assess(**options)
    proven = result["gap"] <= options.get("gap", DEFAULT_GAP)
    return DONE if proven else NOT_PROVEN, {"assessment": result, "shedding": result.shedding}


def explain(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    table = n.jumuc.explain(arguments.job, **flags.options(arguments))
    if arguments.table:
        write_table(table.reset_index(), arguments.table)
    if arguments.report:
        n.jumuc.report(arguments.report, explanation=table)
    code = NOT_PROVEN if (table.verdict == "not priced").any() else DONE
    if arguments.json:
        return code, {"explanation": table.reset_index()}
    lines = (
        f"\n- {name}: {table.reason[job]}" for job, name in naming.job_names(table.index).items()
    )
    return code, {"jobs": table.drop(columns="reason"), "reasons": "".join(lines) or "none"}


def report(arguments: Namespace) -> Result:
    n, sampling = read_network(arguments.network), flags.sampling(arguments)
    record.read(n)
    simulation = n.jumuc.simulate(**sampling, executor=arguments.executor) if sampling else None
    page = n.jumuc.report(arguments.report, simulation, earlier=arguments.earlier)
    return DONE, {"report": str(page)}


def _add_requests(n: pypsa.Network, arguments: Namespace) -> dict[str, Any]:
    reading = flags.reading(arguments)
    if arguments.requests is None:
        return {}
    table = n.jumuc.add_requests(arguments.requests, **reading)
    first = ["row", "component", "name", "start", "end"]
    table = table[[*first, *table.columns.drop(first)]]
    return {"requests": table if arguments.json else output.without_idle_columns(table)}


def _plan(n: pypsa.Network, arguments: Namespace, options: dict[str, Any]) -> Result:
    return _saved(n, arguments, n.jumuc_optimize(**options))


def _saved(
    n: pypsa.Network,
    arguments: Namespace,
    run: tuple[str, str],
    earlier: pypsa.Network | None = None,
) -> Result:
    status, condition = run
    ending = {"status": status, "condition": condition}
    if status != "ok":
        code = INTERRUPTED if condition == "user_interrupt" else NO_SCHEDULE
        return code, ending | {
            "error": f"No schedule was found ({condition}); nothing was written."
        }
    if arguments.output:
        disk.save(n, arguments.output)
    if arguments.schedule:
        n.jumuc.export_schedule(arguments.schedule)
    if arguments.report:
        n.jumuc.report(arguments.report, earlier=earlier)
    code = {"optimal": DONE, "user_interrupt": INTERRUPTED}.get(condition, NOT_PROVEN)
    result = {view: getattr(n.jumuc, view) for view in ("schedule", "costs", "summary", "shedding")}
    for view in ("skipped", "contingencies", "splitting_contingencies"):
        if len(table := getattr(n.jumuc, view)) or arguments.json:
            result[view] = table
    return code, ending | result
