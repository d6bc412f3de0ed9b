"""What the commands say."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from networks import one_bus, two_jobs

from pypsa_jumuc import InputError, JumucAccessor
from pypsa_jumuc.cli.wording import about_the_history, in_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Call n.jumuc_optimize() first.", "Run pypsa-jumuc solve first."),
        ("Call n.jumuc.replan() once.", "Run pypsa-jumuc replan once."),
        ("give it to n.jumuc.add_requests().", "give it to --requests."),
        ("n.jumuc.validate() lists", "n.jumuc.validate() in Python lists"),
        ("The option gap is 2.0. Close the gap.", "--gap is 2.0. Close the gap."),
        (
            "Raise time_limit, or pass load_budget=1.",
            "Raise --time-limit, or pass --load-budget 1.",
        ),
        ("pass dayfirst=True or dayfirst=False", "pass --dayfirst or --no-dayfirst"),
        ("pass decimal='.' or end_is=\"return\"", "pass --decimal '.' or --end-is return"),
        ("columns={'Unit code': 'name'}", "--column 'Unit code=name'"),
        ("columns={'Note': None}", "--column 'Note='"),
        ("Choose one with sheet.", "Choose one with --sheet."),
        ("It needs 2 crews (crews).", "It needs 2 crews (--crews)."),
    ],
)
def test_messages_speak_of_flags(python, shell):
    assert in_flags(python) == shell


def test_the_users_own_words_stay():
    text = "The unit 'time_limit' in a/load_budget.csv has 3 hours, and the crews are busy."
    assert in_flags(text) == text


def test_the_flags_of_a_history_have_their_prefix():
    with pytest.raises(InputError) as raised, about_the_history():
        raise InputError("pass decimal=','")
    assert in_flags(str(raised.value)) == "pass --history-decimal ','"


def test_a_plan_is_summed_up_in_one_screen(run):
    n = one_bus([100] * 60)
    names = [f"unit {number}" for number in range(30)]
    n.add("Generator", names, bus="a", p_nom=3, marginal_cost=10)
    n.export_to_netcdf("n.nc")
    rows = {"name": names, "start": n.snapshots[::2], "duration": 2, "fixed": True}
    pd.DataFrame(rows).to_csv("list.csv", index=False)
    code, out, _ = run("solve n.nc --requests list.csv --output p.nc --schedule p.csv")
    lines = out.splitlines()
    assert code == 0 and len(lines) < 35 and max(map(len, lines)) <= 80
    assert "780 MWh are shed in the worst scenario found, in 60 snapshots." in lines
    assert "... and 18 more. --schedule FILE writes all." in lines
    assert lines[-2:] == ["Wrote p.nc", "Wrote p.csv"]
    assert json.loads(run("headroom p.nc --output h.csv --json")[1])["written"] == ["h.csv"]


def test_a_re_plans_lower_bound_is_not_said_of_all_plans(run):
    two_jobs().export_to_netcdf("n.nc")
    assert "No plan has a cheaper" in run("solve n.nc --output p.nc")[1]
    out = run("replan p.nc --output q.nc")[1]
    assert "No plan in this scope" in out and "with the outages at" in " ".join(out.split())


def test_what_was_written_before_ctrl_c_is_named(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    two_jobs().export_to_netcdf("n.nc")
    Path("old.html").write_text("from last week")
    monkeypatch.setattr(JumucAccessor, "report", interrupted)
    assert run("solve n.nc --output p.nc --report old.html")[:2] == (130, "Wrote p.nc\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_the_imports_shows_no_traceback():
    with subprocess.Popen(
        [sys.executable, "-m", "pypsa_jumuc", "demo"],
        stderr=subprocess.PIPE, text=True, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
    ) as process:  # fmt: skip
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest and "Interrupted" in rest
