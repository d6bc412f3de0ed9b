"""The manual runs, and matches the code."""

import logging
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pypsa
import pytest
from networks import TOWN_OPTIONS, model_of, town

from pypsa_jumuc import cli
from pypsa_jumuc.attributes.schema import ATTRIBUTES
from pypsa_jumuc.options import OPTIONS

ROOT = Path(__file__).resolve().parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_tutorial_runs_and_says_what_happens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page("tutorial.md"), re.DOTALL)), names)
    assert names["n"].jumuc.summary.condition == "optimal"
    assert names["risk"].shed_energy > 0
    assert names["n"].jumuc.shedding.empty
    assert (tmp_path / "plan.html").exists()


def test_the_reference_lists_every_attribute_and_option():
    text = page("reference.md")
    for name, attribute in ATTRIBUTES.items():
        assert re.search(rf"\| `{name}` \|.*{re.escape(attribute.description)} \|", text), name
    for name, option in OPTIONS.items():
        assert re.search(rf"\| `{name}` \|.*{re.escape(option.description)} \|", text), name


def test_the_formulation_names_the_constraints_that_exist():
    n = town()
    m = model_of(n, TOWN_OPTIONS | {"maintenance": "reported"}).model
    ours = ("Job-", "Reserve", "Load-", "Bus-angle", "Generator-availability", "Generator-tight")
    assert not [
        name
        for name in m.constraints
        if name.startswith(ours) and f"`{name}`" not in page("formulation.md")
    ]


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", path.read_text(encoding="utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_example_with_ones_own_network_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = runpy.run_path(str(ROOT / "examples" / "own_network.py"), run_name="__main__")["table"]
    assert table.upper_bound.is_monotonic_increasing
    assert (table.condition == "optimal").all()


def test_the_example_of_line_outages_runs():
    names = runpy.run_path(str(ROOT / "examples" / "line_outages.py"), run_name="__main__")
    plan = names["n"].jumuc
    assert plan.summary.condition == "optimal" and plan.validate().empty
    assert names["costs"]["N-1"] > names["costs"]["N-0"]
    assert (plan.schedule.shift_hours < 0).all() and not plan.contingencies.empty
    assert plan.splitting_contingencies["name"].tolist() == ["spur"]


def test_the_example_of_a_season_runs():
    n = runpy.run_path(str(ROOT / "examples" / "season.py"))["season"](days=3)
    draft = n.jumuc.draft(contingencies="all", max_unavailable=1200, time_limit=10)
    assert len(draft) == 9 and (draft.query("component == 'Line'").shift_hours != 0).any()


def test_the_examples_inside_pypsa_run():
    n = runpy.run_path(str(ROOT / "examples" / "expansion_with_outages.py"))["n"]
    # Nine weeks of outages fill all but the three highest, which leaves one of 860 MW.
    assert n.generators.p_nom_opt["peaker"] == pytest.approx(1.05 * 860 - 640)
    n = runpy.run_path(str(ROOT / "examples" / "weather_years.py"))["n"]
    assert sorted(n.jumuc.schedule.start.dt.day) == [6, 9] and n.jumuc.validate().empty


def test_the_planners_week_runs_as_its_shell_script_says(tmp_path, monkeypatch, capsys):
    """Its commands run in this process, which spares each the imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    noting = 'pypsa_jumuc() { printf "%s\\t" "$@" >> commands; echo >> commands; }\n'
    script = (ROOT / "examples" / "planners_week.sh").read_text()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    small = os.environ | {"HOURS": "40", "GAP": "0.1", "PATH": path}
    shell = ["sh", "-c", noting + script.replace("pypsa-jumuc ", "pypsa_jumuc ")]
    subprocess.run(shell, check=True, env=small, capture_output=True)
    for line in Path("commands").read_text().splitlines():
        assert cli.main(line.split("\t")[:-1]) == 0, line
    assert "it needs 2 crews, with 1 at hand" in capsys.readouterr().out
    changes = pypsa.Network("revised.nc").jumuc.compare("approved.nc").set_index("id").change
    assert changes.to_dict() == {"T-101": "longer", "T-102": "moved", "T-105": "new"}
    assert "T-105" in Path("meeting.html").read_text(encoding="utf-8")
