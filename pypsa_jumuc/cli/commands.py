"""What each command does. `parser.py` has its help and its arguments."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import examples, naming
from pypsa_jumuc.api.assess import DEFAULT_GAP
from pypsa_jumuc.api.compare import Comparison
from pypsa_jumuc.api.fit_errors import FittedErrors
from pypsa_jumuc.cli import disk, flags, output, summary, wording
from pypsa_jumuc.cli.exit_codes import DONE, INTERRUPTED, NO_SCHEDULE, NOT_PROVEN
from pypsa_jumuc.cli.output import Abridged, Result
from pypsa_jumuc.files import read_network
from pypsa_jumuc.jobs.placing import faults_of_the_jobs
from pypsa_jumuc.results import record
from pypsa_jumuc.results.export.spreadsheets import write_table
from pypsa_jumuc.study.network import copy_of

_DEMO_RULES = {"reserve_factor": 1.05, "crews": 2, "load_budget": 3.4, "renewable_budget": 0.6}
_VIEWS = (
    "schedule", "costs", "summary", "shedding", "skipped", "contingencies",
    "splitting_contingencies",
)  # fmt: skip
_REST, _REST_IN_A_FILE = "--json gives all", "--output FILE writes all"


def demo(arguments: Namespace) -> Result:
    n = examples.rts79() if arguments.hours is None else examples.rts79(arguments.hours)
    return _plan(n, arguments, _DEMO_RULES | flags.options(arguments))


def jobs(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    if arguments.remove:
        n.jumuc.remove_jobs(arguments.remove)
    if understood := _add_requests(n, arguments):
        result = {"requests": understood["requests"].table}
    else:
        result = {"jobs": output.without_idle_columns(n.jumuc.jobs)}
    if faults := faults_of_the_jobs(n):
        print(output.as_text(result), end="\n\n", file=sys.stderr)
        faults.raise_if_any()
    if arguments.output:
        disk.save(n, arguments.output)
    return DONE, result


def fit_errors(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    fitted = _fit_errors(n, arguments)
    assert fitted is not None
    disk.save(n, arguments.output)
    if arguments.figure:
        disk.save_figure(fitted.plot(), arguments.figure)
    widths = Abridged(fitted.widths, _REST)
    if not arguments.json:
        return DONE, {"mean errors, in MW": widths, "fit": fitted.summary}
    budgets = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in fitted.items())
    return DONE, {"half_widths": widths, "fit": fitted.summary, "solve_with": budgets}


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
    return DONE, understood | {"outage_costs": Abridged(pd.DataFrame(days).reset_index(), _REST)}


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
    outages = {"draft": calendar} if arguments.json else summary.of_outages(calendar)
    return DONE, understood | outages | {"summary": calendar.summary}


def solve(arguments: Namespace) -> Result:
    n, options = read_network(arguments.network), flags.options(arguments)
    understood = _add_requests(n, arguments)
    if (fitted := _fit_errors(n, arguments)) is not None:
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
    return code, {
        "check": table[["component", "name", "id", "start", "verdict", "added_cost", "margin"]],
        "reasons": [
            f"- {naming.asset(r.component, r.name)}: {r.reason}" for r in table.itertuples()
        ],
        "alternatives": Abridged(table.alternatives.drop(columns="request"), _REST),
    }


def replan(arguments: Namespace) -> Result:
    n = read_network(arguments.network)
    record.read_robust(n)
    earlier = copy_of(n)
    if arguments.remove:
        n.jumuc.remove_jobs(arguments.remove)
    understood = _add_requests(n, arguments)
    if (fitted := _fit_errors(n, arguments)) is not None:
        understood["fit"] = fitted.summary
    ending = n.jumuc.replan(arguments.now, arguments.move_cost, **flags.options(arguments))
    code, result = _saved(n, arguments, ending, earlier)
    if "error" in result:
        return code, result
    return code, understood | result | _changes(n.jumuc.compare(earlier), arguments)


def headroom(arguments: Namespace) -> Result:
    n, freq = read_network(arguments.network), arguments.freq or "D"
    table = n.jumuc.headroom(freq).reset_index()
    if arguments.table:
        write_table(table, arguments.table)
    if arguments.figure:
        figure = disk.blank_figure()
        n.jumuc.plot.headroom(freq, figure.add_subplot())
        disk.save_figure(figure, arguments.figure)
    return DONE, {"headroom": Abridged(table, _REST_IN_A_FILE)}


def compare(arguments: Namespace) -> Result:
    changes = read_network(arguments.network).jumuc.compare(arguments.earlier)
    if arguments.table:
        write_table(changes, arguments.table)
    return DONE, _changes(changes, arguments)


def assess(arguments: Namespace) -> Result:
    n, options = read_network(arguments.network), flags.options(arguments)
    result = n.jumuc.assess(**options)
    proven = result["gap"] <= options.get("gap", DEFAULT_GAP)
    shedding = result.shedding if arguments.json else summary.shedding(n, result.shedding)
    return DONE if proven else NOT_PROVEN, {"assessment": result, "shedding": shedding}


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
    asked = table.verdict.isin(["as requested", "past"])
    names = naming.job_names(table.index[~asked])
    return code, {
        "jobs": table[["component", "name", "id", "shift_hours", "saving", "margin", "verdict"]],
        "reasons": [f"- {name}: {table.reason[job]}" for job, name in names.items()],
    }


def report(arguments: Namespace) -> Result:
    n, sampling = read_network(arguments.network), flags.sampling(arguments)
    record.read(n)
    simulation = n.jumuc.simulate(**sampling, executor=arguments.executor) if sampling else None
    page = n.jumuc.report(arguments.report, simulation, earlier=arguments.earlier)
    return DONE, {"report": str(page)} if arguments.json else {}


def _add_requests(n: pypsa.Network, arguments: Namespace) -> dict[str, Any]:
    reading = flags.reading(arguments)
    if arguments.requests is None:
        return {}
    table = n.jumuc.add_requests(arguments.requests, **reading)
    first = ["row", "component", "name", "start", "end"]
    table = table[[*first, *table.columns.drop(first)]]
    table = table if arguments.json else output.without_idle_columns(table)
    return {"requests": Abridged(table, "The command 'jobs' shows all")}


def _fit_errors(n: pypsa.Network, arguments: Namespace) -> FittedErrors | None:
    history = flags.history(arguments)
    with wording.about_the_history():
        return n.jumuc.fit_errors(**history) if history else None


def _changes(changes: Comparison, arguments: Namespace) -> dict[str, Any]:
    shown = ["component", "name", "id", "change", "start", "end", "shift_hours", "added_hours"]
    return {"changes": changes if arguments.json else changes[shown], "in_all": changes.summary}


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
    if not arguments.json:
        return code, summary.of_plan(n)
    return code, ending | {view: getattr(n.jumuc, view) for view in _VIEWS}
