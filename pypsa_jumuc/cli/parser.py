"""The commands and their arguments."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

import pypsa_jumuc
from pypsa_jumuc.cli import flags
from pypsa_jumuc.cli.exit_codes import BAD_INPUT, EXIT_CODES
from pypsa_jumuc.options import OPTIONS, RULE_OPTIONS
from pypsa_jumuc.signatures import AssessOptions, CheckOptions, OutageCostOptions, names

COMMANDS = {
    "demo": "Plan the RTS-79 test system: 5 percent reserve, two crews, the paper's budgets.",
    "jobs": "Show how requests are understood, or a network's jobs, and check that each can fit.",
    "fit-errors": "Fit the forecast errors to history, and print the budgets that go with them.",
    "adequacy": "Compute the risk of lost load from the units' forced outage rates.",
    "outage-costs": "Estimate what each asset's outage adds on each day, and name the cheapest.",
    "draft": "Find a quick calendar that meets the job rules. It proves nothing.",
    "solve": "Plan a network and save it with its results.",
    "check": "Say whether requests may go into a saved plan, what each adds, and when is better.",
    "replan": "Plan again after new requests, an overrun, a failure or new forecasts.",
    "headroom": "Give the MW of generation that can still go out in each period of a saved plan.",
    "compare": "List what has changed in a saved plan since an earlier one.",
    "assess": "Prove the worst case of the schedule in a solved network.",
    "explain": "Say why each job of a saved plan moved, and what that saves.",
    "report": "Write the HTML report of a network that `solve` saved.",
}
_DRAFT_OPTIONS = (
    "maintenance",
    *RULE_OPTIONS,
    "load_budget",
    "renewable_budget",
    "contingencies",
    "single_circuit_cost",
    "time_limit",
    "threads",
)


class Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **settings: Any) -> None:
        settings |= {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
        super().__init__(*arguments, **settings)

    @property
    def flags(self) -> dict[str, argparse.Action]:
        return self._option_string_actions

    def error(self, message: str) -> NoReturn:
        """Without the usage, which would bury it."""
        self.exit(BAD_INPUT, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> tuple[Parser, dict[str, Parser]]:
    """With the parser of each command."""
    about = "Plan outages and unit commitment together, for the worst forecast errors."
    parser = Parser("pypsa-jumuc", description=about, epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=pypsa_jumuc.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND", prog=parser.prog)

    def command(name: str) -> Parser:
        text = COMMANDS[name]
        sub = subparsers.add_parser(name, help=text, description=text, epilog=EXIT_CODES)
        sub.set_defaults(command=name.replace("-", "_"))
        if name != "demo":
            sub.add_argument(
                "network", type=Path, metavar="NETWORK", help="a .nc file or a CSV folder"
            )
        sub.add_argument(
            "--json", action="store_true", default=None, help="print the whole result as JSON"
        )
        sub.add_argument("--config", metavar="FILE", help="a TOML file with further flags")
        return sub

    demo = command("demo")
    demo.add_argument("--hours", type=int, metavar="N", help="horizon (default: 168)")
    _add_planning(demo, must_save=False)

    jobs = command("jobs")
    _add_file(jobs, "--output", "OUT.nc", "also save the network with the requests on it")
    _add_removal(jobs)
    flags.add_requests(jobs)

    fit = command("fit-errors")
    _add_file(fit, "--output", "OUT.nc", "where to save the network with its errors", True)
    _add_file(fit, "--figure", "OUT.png", "also draw the past errors against the fitted band")
    flags.add_history(fit, is_the_only_table=True)

    adequacy = command("adequacy")
    adequacy.add_argument(
        "--maintenance",
        choices=["planned", "reported", "none"],
        help="'reported' means as requested (default: that with --requests or without a plan)",
    )
    _add_file(adequacy, "--output", "FILE", "each snapshot, as .csv or .xlsx", dest="table")
    _add_file(adequacy, "--figure", "OUT.png", "also draw risk and reserve")
    flags.add_requests(adequacy)

    costs = command("outage-costs")
    costs.add_argument(
        "--asset", action="append", metavar="NAME",
        help="a unit or branch; may be repeated (default: those with a job)",
    )  # fmt: skip
    _add_file(costs, "--output", "FILE", "each day, as .csv or .xlsx", dest="table")
    _add_file(costs, "--figure", "OUT.png", "also draw the table")
    flags.add_options(costs, names(OutageCostOptions), as_planned=True)
    flags.add_requests(costs)

    draft = command("draft")
    _add_file(draft, "--schedule", "FILE", "also write the outages as .csv, .xlsx or .ics")
    _add_file(draft, "--figure", "OUT.png", "also draw the calendar")
    flags.add_options(draft, _DRAFT_OPTIONS)
    flags.add_requests(draft)

    solve = command("solve")
    _add_planning(solve, must_save=True)
    flags.add_requests(solve)
    flags.add_history(solve)

    check = command("check")
    _add_file(check, "--output", "FILE", "also write the table as .csv or .xlsx", dest="table")
    flags.add_requests(check, required=True)
    gap = "A finer gap narrows the margin. Default: a quarter of the plan's; in pieces, the plan's."
    flags.add_options(check, names(CheckOptions), as_planned=True, gap=gap)

    replan = command("replan")
    replan.add_argument("--now", metavar="TIME", help="what lies before this stays as it is")
    replan.add_argument(
        "--move-cost", type=float, metavar="N",
        help="a job moves only if that saves more (default: only for a rule or shed load)",
    )  # fmt: skip
    _add_removal(replan)
    _add_planning(replan, must_save=True, as_planned=True)
    flags.add_requests(replan)
    flags.add_history(replan)

    headroom = command("headroom")
    headroom.add_argument("--freq", metavar="PERIOD", help="h, D, W or M (default: D)")
    _add_file(headroom, "--output", "FILE", "also write the table as .csv or .xlsx", dest="table")
    _add_file(headroom, "--figure", "OUT.png", "also draw it")

    compare = command("compare")
    compare.add_argument("earlier", type=Path, metavar="EARLIER", help="the plan to compare with")
    _add_file(compare, "--output", "FILE", "also write the table as .csv or .xlsx", dest="table")

    gap = "Between the worst scenario found and the bound. Default: 0.0004."
    flags.add_options(command("assess"), names(AssessOptions), as_planned=True, gap=gap)

    explain = command("explain")
    explain.add_argument(
        "--job", action="append", metavar="NAME", help="explain only this one; may be repeated"
    )
    _add_file(explain, "--output", "FILE", "also write the table as .csv or .xlsx", dest="table")
    _add_file(explain, "--report", "OUT.html", "also write a report with these reasons")
    limit = "More time narrows the margins. Default: a little less than the plan took."
    flags.add_options(explain, ["time_limit", "progress", "threads"], time_limit=limit)

    report = command("report")
    _add_file(report, "--output", "OUT.html", "the page to write", True, dest="report")
    _add_file(report, "--earlier", "PLAN.nc", "show what has changed since this plan")
    flags.add_samples(report)

    for sub in subparsers.choices.values():
        needed = [a for a in sub._actions if a.required]
        words = (" ".join([*a.option_strings, str(a.metavar)]) for a in needed)
        sub.usage = " ".join([sub.prog, *words, "[flags]"])
    return parser, subparsers.choices


def _add_planning(
    parser: argparse.ArgumentParser, must_save: bool, as_planned: bool = False
) -> None:
    _add_file(parser, "--output", "OUT.nc", "where to save the solved network", must_save)
    _add_file(parser, "--report", "OUT.html", "also write a report")
    _add_file(parser, "--schedule", "FILE", "also write the outages as .csv, .xlsx or .ics")
    flags.add_options(parser, OPTIONS, as_planned)


def _add_removal(parser: argparse.ArgumentParser) -> None:
    text = "withdraw this job; may be repeated"
    parser.add_argument("--remove", action="append", metavar="ID", help=text)


def _add_file(
    parser: argparse.ArgumentParser,
    flag: str,
    metavar: str,
    text: str,
    required: bool = False,
    **more: Any,
) -> None:
    parser.add_argument(flag, type=Path, required=required, metavar=metavar, help=text, **more)
