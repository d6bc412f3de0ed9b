"""The figures, and what the report says."""

import re
from pathlib import Path

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import pandas as pd
import pypsa
import pytest
import ring
from networks import ask, blank, one_bus, solve, two_jobs

import pypsa_jumuc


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


def test_the_report_leads_with_decision_and_calendar(planned, tmp_path):
    planned.generators.loc["oil", "marginal_cost"] += 1
    page = planned.jumuc.report(tmp_path / "report.html").read_text(encoding="utf-8")
    sections = re.findall('<h2 id="(.*?)"', page)
    assert sections[:6] == ["decision", "calendar", "moves", "outages", "guarantee", "shedding"]
    assert re.findall('<a href="#(.*?)"', page) == sections[1:]
    assert "This plan is stale" in page
    assert "behind Line weak" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def text_of(n, folder, *arguments):
    page = n.jumuc.report(folder / "report.html", *arguments).read_text(encoding="utf-8")
    return " ".join(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def test_the_report_speaks_of_errors_and_samples_in_a_planners_words(planned, tmp_path):
    text = text_of(planned, tmp_path, planned.jumuc.simulate(2))
    # The loads are off by 20 % of 60 MW, 10 % of 50 and 30 % of 10 at most; the budget is 1.5.
    assert "Any one of the 3 loads 10 to 30 %, at most 12 MW" in text
    assert re.search(r"All these loads together 12.\d %, at most 14.5 MW", text)
    assert "The one uncertain generator" in text
    assert "20 %, at most 4.8 MW" in text
    assert "say nothing of larger errors" in text
    assert "1.5 for the loads, and 0.5 for the generators" in text
    assert "None is shed on the forecast itself" in text and "even on the forecast" not in text
    assert "Crews At most 1 at work" in text and "at least 110 % of forecast net load" in text
    assert "2 in a group that may not overlap, 1 after another job" in text
    assert "4 buses, 3 loads, 4 generators, 1 storage unit and 4 lines" in text
    assert re.search(rf"written on 20[-\d :]+ by pypsa-jumuc {pypsa_jumuc.__version__}", text)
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


@pytest.mark.parametrize("by_generator", [False, True])
def test_a_planned_shortage_is_not_blamed_on_failures(tmp_path, by_generator):
    n = one_bus([80, 80, 80])
    n.add("Generator", "big", bus="a", p_nom=100, marginal_cost=1, forced_outage_rate=0.1)
    n.add("Generator", "small", bus="a", p_nom=50, marginal_cost=2)
    if by_generator:
        n.add("Generator", "load shedding", bus="a", p_nom=1e5, sign=1e-3, marginal_cost=1)
    solve(ask(n, {"name": "big", "start": 1, "duration": 1, "fixed": True}))
    text = text_of(n, tmp_path)
    assert "Load is shed even on the forecast" in text
    assert "30 MWh in 1 h, and up to 30 MW (Mon 2025-01-06 01:00)" in text
    assert "For 1 h, the capacity in service is below the load even if no unit fails" in text
    assert "leave load unserved for 0.2 hours" in text
    assert "30 MW short, for the net load" in text


def test_a_replan_shows_the_past_its_scope_and_what_cannot_be_helped(tmp_path):
    n = ring.requested()
    n.add("Generator", "gas_north", bus="b", p_nom=5, marginal_cost=99)
    solve(n, max_unavailable=100)
    failed = {"name": "gas_north", "start": 12 * 24, "duration": 24, "fixed": True}
    ask(n, failed).jumuc.replan(n.snapshots[7], time_limit=60)
    text, summary = text_of(n, tmp_path), n.jumuc.summary
    opening = text[: text.index("Calendar Find")]
    assert "A rule had to give way" in opening and "cannot move: gas_north" in opening
    assert f"{summary.scope} On those terms, no plan can promise less" in text
    assert summary.scope in opening and "Planned on" in opening
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'class="now" d="M50.0 0v1"' in page
    assert 'class="bar past" style="left:35.7143%;width:14.2857%"' in page
    ax = n.jumuc.plot.maintenance()
    assert ax.get_xlim()[0] == mdates.date2num(n.snapshots[0])
    assert ax.lines[-1].get_xdata()[0] == mdates.date2num(n.snapshots[7])


def test_a_plan_without_jobs_has_no_empty_figure(tmp_path):
    n = one_bus([10, 20])
    n.add("Generator", "free", bus="a", p_nom=50)
    solve(n)
    page = n.jumuc.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall('<img alt="(.*?)"', page) == [
        "Net load with its error band, against capacity"
    ]
    assert 'id="map"' not in page and "Risk of lost load" not in page
    assert "There are no maintenance jobs" in page and "No rule was set" in page


@pytest.mark.parametrize("labels", [[10, 20, 30, 40], ["t9", "t10", "<b>", "t12"]])
def test_snapshots_need_not_be_dates(tmp_path, labels):
    n = blank(4, "ab")
    n.set_snapshots(labels)
    n.buses["x"] = [1.0, 2.0]
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=100)
    n.add("Load", "town", bus="b", p_set=pd.Series([50.0, 50, 0, 50], n.snapshots))
    job = {"maintainable": True, "maintenance_duration": 1, "maintenance_reported_start": labels[0]}
    n.add("Generator", "coal", bus="a", p_nom=60, marginal_cost=1, **job)
    solve(n)
    page = n.jumuc.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'class="bar moved" style="left:50.0%;width:25.0%"' in page
    assert 'class="asked" style="left:0.0%;width:25.0%"' in page
    assert "<b>" not in page and "30.0" not in text_between("<main>", 'id="guarantee"', page)
    assert n.jumuc.plot.map().get_title("left") == f"The grid at {labels[2]}"
    assert n.jumuc.plot.headroom("h").patches[-1].get_data().values.tolist() == [10, 10, 0, 10]


def text_between(first, last, page):
    return re.sub("<[^>]*>", " ", page[page.index(first) : page.index(last)])


@pytest.mark.parametrize("name", ["format-1-window", "format-2"])
def test_older_plans_have_a_report(tmp_path, name):
    n = pypsa.Network(Path(__file__).parents[1] / "data" / f"{name}.nc")
    page = n.jumuc.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('<div class="job"') == len(n.jumuc.schedule) + len(n.jumuc.skipped)
    assert "Planned on" not in page
