"""Flags as people type them, and from a TOML file."""

import shlex
from pathlib import Path

import pytest

from pypsa_jumuc.cli import flags
from pypsa_jumuc.cli.arguments import parse


def solve(words):
    return parse(shlex.split(f"solve n.nc --output out.nc {words}"))


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--gap 1% --time-limit 10min", {"gap": 0.01, "time_limit": 600}),
        ("--gap '0.5 %' --time-limit '1.5 h'", {"gap": 0.005, "time_limit": 5400}),
        ("--gap=2e-3 --time-limit 90s", {"gap": 0.002, "time_limit": 90}),
        ("--max-lolp 2% --master-time-limit 1e3", {"max_lolp": 0.02, "master_time_limit": 1000}),
    ],
)
def test_shares_and_times_take_units(words, options):
    assert flags.options(solve(words)) == options | {"progress": True}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve n.nc --ouput out.nc", "Did you mean --output?"),
        ("solve n.nc --output o.nc --load_budget=2", "Did you mean --load-budget?"),
        ("solve n.nc --output o.nc --time 2", "Did you mean --time-limit or --timezone?"),
        ("check n.nc --requests r.csv --now 2", "no flag of this command, but of replan"),
        ("slove n.nc", "Did you mean 'solve'?"),
        ("solve n.nc --output o.nc --time-limit 10ms", "cannot read '10ms'. Write 90, 90s, 10min"),
        ("solve n.nc --output o.nc --gap 1%%", "Write 0.01 or 1%"),
        ("solve n.nc", "required: --output"),
        ("solve n.nc --config absent.toml", "Cannot read absent.toml"),
    ],
)
def test_a_mistyped_command_gets_two_lines(run, command, words):
    code, out, err = run(command)
    assert (code, out, len(err.splitlines())) == (2, "", 2)
    assert words in err


RULES = """
gap = "1%"
time_limit = "10min"
crews = { boiler = 1, "high voltage" = 2 }
contingencies = ["a,b", 7]
end-is = "return"
columns = { Plant = "name", Note = "" }
certify = false

[solve]
load-budget = 2
gap = 0.02
output = "plan.nc"
solver_options = { random_seed = 3, output_flag = false }
"""


@pytest.fixture
def rules(tmp_path):
    (tmp_path / "rules.toml").write_text(RULES, encoding="utf-8-sig")
    return str(tmp_path / "rules.toml")


def test_a_flag_overrules_the_commands_table_and_that_the_top(rules, capsys):
    words = ["--load-budget", "3", "--requests", "r.csv", "--column", "From=start"]
    arguments = parse(["solve", "n.nc", "--config", rules, *words])
    assert flags.options(arguments) == {
        "gap": 0.02, "time_limit": 600, "crews": {"boiler": 1, "high voltage": 2}, "load_budget": 3,
        "contingencies": ["a,b", "7"], "certify": False, "progress": True,
        "solver_options": {"random_seed": 3, "output_flag": False},
    }  # fmt: skip
    columns = {"Plant": "name", "Note": None, "From": "start"}
    assert flags.reading(arguments) == {"end_is": "return", "columns": columns}
    assert arguments.output == Path(rules).with_name("plan.nc")
    assert not capsys.readouterr().err


def test_one_file_serves_all_commands_which_name_what_they_pass_over(rules, capsys):
    arguments = parse(["replan", "n.nc", "--output", "out.nc", f"--config={rules}"])
    assert (arguments.gap, arguments.load_budget, flags.reading(arguments)) == (0.01, None, {})
    assert capsys.readouterr().err == "Not used by this command: end_is and columns.\n"
    arguments = parse(["check", "n.nc", "--requests", "r.csv", "--config", rules])
    assert (arguments.gap, arguments.end_is) == (0.01, "return")
    assert "contingencies and certify" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("crew = 2", "'crew' is unknown. Did you mean 'crews'?"),
        ("[slove]\ncrews = 2", "Did you mean 'solve'?"),
        ("[check]\nnow = 2", "'now' is no flag of check"),
        ("gap = 1%", "Text needs quotes"),
        ("gap = 'small'", "gap: cannot read 'small'"),
        ("gap = [1, 2]", "gap: cannot read '1,2'"),
        ("certify = 'no'", "certify: Give true or false"),
        ("method = 'best'", "'best' is none of iccg and ccg"),
    ],
)
def test_a_fault_in_the_file_is_named(run, text, words):
    Path("rules.toml").write_text(text)
    code, _, err = run("solve n.nc --output out.nc --config rules.toml")
    assert code == 2 and "rules.toml" in err and words in err
