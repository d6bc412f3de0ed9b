"""The manual runs, and matches the code."""

import logging
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pypsa
import pytest
from manual import DOCS, FIRST_PLAN, ROOT, as_it_runs, pages
from networks import TOWN_OPTIONS, model_of, town

import pypsa_jumuc
from pypsa_jumuc import cli

_NUMBER = re.compile(r"(?<![\w:.-])-?\d+(?:,\d{3})*(?:\.\d+)?(?![\w:-])")
_PER_CENT = re.compile(r"[\d.]+%")


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def assert_shows(path, real):
    """Within the gap, another release of the solver may stop at other figures."""
    texts = [" ".join(_PER_CENT.sub("%", text).split()) for text in (path.read_text("utf-8"), real)]
    shown, found = (_NUMBER.sub("#", text).split() for text in texts)
    assert shown == found, "Run: python run.py refresh-docs"
    shown, found = ([float(x.replace(",", "")) for x in _NUMBER.findall(text)] for text in texts)
    assert shown == pytest.approx(found, rel=0.02, abs=0.02)


@pytest.fixture(scope="session")
def first_plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder, as_it_runs(FIRST_PLAN, folder)


@pytest.mark.parametrize("path", pages(), ids=lambda path: path.stem)
def test_a_page_runs_and_shows_its_real_output(path, first_plan, tmp_path):
    folder, text = first_plan
    if path != FIRST_PLAN:
        text = as_it_runs(path, shutil.copytree(folder, tmp_path / "page"))
    assert_shows(path, text)


def test_the_manual_keeps_to_the_glossary():
    private = re.compile(r"blackout|cadence|half-width|earlier version", re.IGNORECASE)
    paths = [p for p in DOCS.rglob("*.md") if p.parent.name != "contributing"]
    assert [p.name for p in paths if private.search(p.read_text(encoding="utf-8"))] == []


def test_the_citation_is_of_this_release():
    assert f"version: {pypsa_jumuc.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_formulation_names_the_constraints_that_exist():
    n = town()
    m = model_of(n, TOWN_OPTIONS | {"maintenance": "reported"}).model
    ours = ("Job-", "Reserve", "Load-", "Bus-angle", "Generator-availability", "Generator-tight")
    assert not [
        name
        for name in m.constraints
        if name.startswith(ours) and f"`{name}`" not in page("contributing/formulation.md")
    ]


def test_the_readmes_links_lead_somewhere():
    """The site's build checks its own."""
    targets = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert [target for target in targets if not (ROOT / target).exists()] == []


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


def test_the_examples_inside_pypsa_run():
    n = runpy.run_path(str(ROOT / "examples" / "expansion_with_outages.py"))["n"]
    # Nine weeks of outages fill all but the three highest, which leaves one of 860 MW.
    assert n.generators.p_nom_opt["peaker"] == pytest.approx(1.05 * 860 - 640)
    n = runpy.run_path(str(ROOT / "examples" / "weather_years.py"))["n"]
    assert sorted(n.jumuc.schedule.start.dt.day) == [6, 9] and n.jumuc.validate().empty


@pytest.mark.slow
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
    assert "it needs 2 crews, with 1 at hand" in " ".join(capsys.readouterr().out.split())
    changes = pypsa.Network("revised.nc").jumuc.compare("approved.nc").set_index("id").change
    assert changes.to_dict() == {"T-101": "longer", "T-102": "moved", "T-105": "new"}
    assert "T-105" in Path("meeting.html").read_text(encoding="utf-8")
