"""The figures, and the report in a real browser."""

import os
import re
import shutil
import subprocess

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from networks import add_job, blank, one_bus, solve, two_jobs

NAME = '<script>document.title="x"</script> $\\frac$ & Co'
PROBE = """<iframe src="report.html" onload="const page = this.contentDocument;
document.body.textContent = JSON.stringify([page.title, page.scripts.length,
[...page.images].filter(image => image.naturalWidth > 500).length])
+ page.body.innerText"></iframe>"""


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_the_figures_show_the_plan(planned):
    plot, schedule = planned.jumuc.plot, planned.jumuc.schedule
    chosen, reported = plot.maintenance().patches[:2]
    assert chosen.get_x() == pytest.approx(mdates.date2num(schedule.start[0]), abs=1e-6)
    assert reported.get_x() == pytest.approx(mdates.date2num(schedule.reported_start[0]), abs=1e-6)
    assert (plot.commitment().collections[0].get_array() == 2).sum() == 2
    band, net_load, *_ = plot.capacity().patches
    assert net_load.get_data().values[1] == pytest.approx(60 + 50 + 5 - 6)
    assert band.get_data().values[1] == pytest.approx(109 + 12 + 0.5 * 5 + 0.5 * 2.4)
    assert sum(bar.get_width() for bar in plot.costs().patches) == pytest.approx(
        planned.jumuc.costs.total
    )
    assert plot.convergence().lines[0].get_ydata()[-1] == planned.objective
    assert sum(bar.get_height() for bar in plot.simulation().patches) == 100


def test_the_report_leads_with_decision_guarantee_and_shedding(planned, tmp_path):
    planned.generators.loc["oil", "marginal_cost"] += 1
    page = planned.jumuc.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[:3] == ["Decision", "Guarantee", "Shedding"]
    assert "This plan is stale" in page
    assert "behind Line weak" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


def text_of(n, folder, *arguments):
    page = n.jumuc.report(folder / "report.html", *arguments).read_text(encoding="utf-8")
    return " ".join(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def test_the_report_speaks_of_errors_and_samples_in_a_planners_words(planned, tmp_path):
    text = text_of(planned, tmp_path, planned.jumuc.simulate(2))
    # The loads are off by 20 % of 60 MW, 10 % of 50 and 30 % of 10 at most; the budget is 1.5.
    assert "Any one of the 3 loads 10 to 30 %, at most 12 MW" in text
    assert re.search(r"All these loads together 12.\d %, at most 14.5 MW", text)
    assert "The one uncertain generator" in text
    assert "20 %, at most 4.8 MW" in text
    assert "say nothing of larger errors" in text
    assert not re.findall(r"\w+_\w+|half-width|out-of-sample", text)


def test_the_report_tells_of_the_grid_and_of_the_risk(tmp_path):
    """Two parallel lines feed the town, and one more the village behind it."""
    n = blank(3, "abc")
    ends = {"bus0": list("aab"), "bus1": list("bbc")}
    n.add("Line", ["north", "south", "spur"], x=1, s_nom=[40, 50, 50], **ends)
    n.add("Load", ["town", "village"], bus=["b", "c"], p_set=[60, 5])
    units = {"p_nom": 100, "marginal_cost": [10, 50], "forced_outage_rate": 0.1}
    n.add("Generator", ["far", "near"], bus=["a", "b"], **units)
    job = {"name": "spur", "start": n.snapshots[2], "duration": 1, "fixed": True}
    n.jumuc.add_requests(pd.DataFrame([job]))
    solve(n, contingencies="all")
    text = text_of(n, tmp_path)
    assert "Line south Line north 40 3 throughout" in text
    assert "Line spur 5 Mon 2025-01-06 00:00 to Mon 2025-01-06 01:00" in text
    assert "outages cut off bus c (Mon 2025-01-06 02:00)" in text
    assert "load unserved for 0.03 hours" in text
    assert set(n.jumuc.contingencies.outage) == {"south"}


def test_jobs_without_a_requested_start_are_not_said_to_stay(tmp_path):
    solve(n := two_jobs())
    text = text_of(n, tmp_path)
    assert "The plan dates 2 jobs" in text and "from the requested start" not in text


def test_names_stay_text_in_a_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    n = one_bus([50, 10, 50], forecast_error=0.1)
    n.name = NAME
    n.add("Generator", NAME, bus="a", p_nom=60, marginal_cost=1, committable=True)
    n.add("Generator", "backup", bus="a", p_nom=20, marginal_cost=2)
    add_job(n, NAME, 1, reported_start=n.snapshots[0])
    solve(n, load_budget=1, reserve_factor=1)
    n.jumuc.report(tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]  # fmt: skip
    command = [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert '&amp; Co",0,5]' in shown  # the title is intact, no script exists, five figures load
    assert shown.count("&lt;script&gt;") >= 3
    assert "at most 13" in shown
    assert "the reserve would be 30 MW short" in shown
