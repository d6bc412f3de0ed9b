"""The report in headless Chromium."""

import os
import re
import shutil

import pytest
import ring
from playwright.sync_api import expect, sync_playwright
from ring import HOSTILE

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update",
]  # fmt: skip
BARS = ".job .bar:visible"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path, earlier = tmp_path_factory.mktemp("page") / "plan.html", ring.plan(maintenance="reported")
    return ring.plan().jumuc.report(path, earlier=earlier).as_uri()


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport={"width": 1200, "height": 900})


@pytest.fixture
def page(tab, report):
    """Every test also shows that the page asks for nothing, and that its console stays empty."""
    heard = []
    listeners = {
        "request": lambda request: request.url.startswith("data:") or heard.append(request.url),
        "console": lambda message: heard.append(message.text),
        "pageerror": lambda error: heard.append(error),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.emulate_media(media="screen")
    tab.goto(report)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert heard == [report]


def bar(page, ticket):
    return page.locator(".job .bar", has_text=ticket)


def days_of(page, part):
    """Where it begins and how long it is, measured on the axis."""
    axis, box = page.locator(".axis").bounding_box(), part.bounding_box()
    return [round(14 * px / axis["width"], 1) for px in (box["x"] - axis["x"], box["width"])]


def test_an_asset_has_one_row_with_requested_against_planned(page):
    expect(page.locator(".asset", has_text="coal").locator(".bar")).to_have_text(["T-1", "T-3"])
    assert days_of(page, page.locator(".job .moved")) == [5, 2]
    assert days_of(page, page.locator(".job .asked")) == [1, 2]
    assert days_of(page, page.locator(".job .before")) == [1, 2]
    saturday = page.locator(".lower > div:visible", has_text=re.compile(r"Sat\s11"))
    assert days_of(page, saturday) == [5, 1]
    assert [days_of(page, strip) for strip in page.locator(".strip").all()] == [[0, 14]] * 2
    expect(page.locator("#changes + .table")).to_contain_text("4 days later")
    expect(page.locator(".opening")).to_contain_text("Since the earlier plan: 1 moved.")


def test_zoom_keeps_jobs_on_their_days(page):
    whole = bar(page, "T-1").bounding_box()["width"]
    page.click("#zoom-in")
    bar(page, "T-1").press("+")
    assert bar(page, "T-1").bounding_box()["width"] == pytest.approx(4 * whole, abs=1)
    assert days_of(page, bar(page, "T-1")) == [5, 2]
    expect(page.locator(".asset th", has_text="coal")).to_be_in_viewport()
    page.click("#zoom-all")
    assert bar(page, "T-1").bounding_box()["width"] == pytest.approx(whole, abs=1)


def test_jobs_are_filtered_and_grouped(page):
    page.fill("#find", "COAL t-3")
    expect(page.locator(BARS)).to_have_text(["T-3"])
    expect(page.locator(".group:visible")).to_have_text(["Generators"])
    expect(page.locator("#count")).to_have_text("1 of 4 shown")
    page.fill("#find", "")
    page.select_option("#show", label="moved or skipped")
    expect(page.locator(BARS)).to_have_text(["T-1"])
    page.select_option("#show", label="all jobs")
    page.select_option("#group", "place")
    expect(page.locator(".group:visible")).to_have_text([f"Bus {HOSTILE}", "Bus a", "Bus b"])


def test_pointing_shows_ticket_reason_and_saving(page):
    bar(page, "T-1").hover()
    # Gas is 40 dearer, and stands in for 20 MW in place of 50, for 48 hours.
    for words in ("ticket T-1", "Saving: 57,600", "Reason: The move saves", "Remark: boiler"):
        expect(page.locator("#tip")).to_contain_text(words)
    page.locator(".strip").last.hover(position={"x": 5, "y": 20})
    expect(page.locator("#tip")).to_contain_text("Mon 2025-01-06 00:00 Chance of lost load: 1 %")
    page.locator("h1").hover()
    expect(page.locator("#tip")).to_be_hidden()


def test_the_keyboard_reaches_jobs_strips_and_map(page):
    page.focus("#window")
    for key, words in (
        ("Tab", HOSTILE), ("ArrowDown", "T-1"), ("ArrowRight", "T-3"), ("End", "T-2"),
        ("Enter", "T-2"), ("Tab", "120 MW can still go out"), ("End", "Sun 2025-01-19"),
        ("ArrowLeft", "00:00 20 MW can still go out, limited by the net load"),
    ):  # fmt: skip
        page.keyboard.press(key)
        expect(page.locator("#tip")).to_contain_text(words)
    page.keyboard.press("Enter")
    expect(page.locator("#day-name")).to_have_text("Sat 2025-01-18")
    page.keyboard.press("Escape")
    expect(page.locator("#tip")).to_be_hidden()


def test_the_map_shows_the_chosen_day(page):
    notes, out = page.locator("#day-notes"), page.locator("#branches .out")
    expect(out).to_have_text("Line bc: out")
    expect(page.locator('#marks [href="#mark-single"]')).to_have_count(3)
    page.press("#day", "ArrowRight")
    expect(page.locator("#day-name")).to_have_text("Thu 2025-01-16")
    expect(out).to_have_count(0)
    expect(notes).to_contain_text("loss of Line ab, on Line da")
    bar(page, "T-3").click()
    expect(page.locator("#marks text")).to_have_text(["coal"])
    page.click("#day-before")
    expect(notes.locator("li").first).to_have_text("nothing")


def test_names_stay_text(page):
    bar(page, HOSTILE).click()
    expect(page.locator("#tip")).to_contain_text(f"{HOSTILE}, ticket {HOSTILE}")
    expect(page.locator("#tip")).to_contain_text(f"Remark: {HOSTILE}")
    expect(page.locator("#marks text").last).to_have_text(HOSTILE)
    expect(page.locator("#day-notes li").first).to_have_text(HOSTILE)
    assert page.title() == f"Outage plan: {HOSTILE}"
    assert page.evaluate("document.scripts.length") == 1
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")


def test_the_page_runs_no_other_script(browser, report):
    page = browser.new_page()
    page.goto(report)
    with page.expect_console_message(lambda message: "Content Security Policy" in message.text):
        page.evaluate("""() => {
            const script = document.createElement("script");
            script.textContent = "document.title = 'x'";
            document.body.append(script);
        }""")
    assert page.title() != "x"


def test_it_prints_whole_whatever_the_zoom_and_the_filter(page):
    page.click("#zoom-in")
    page.fill("#find", "T-2")
    page.emulate_media(media="print")
    expect(page.locator(BARS)).to_have_count(4)
    expect(page.locator("button:visible")).to_have_count(0)
    expect(page.locator("#outages + .table tbody tr:visible")).to_have_count(4)
    is_cut = (
        "box => box.scrollWidth > box.clientWidth + 1 || box.scrollHeight > box.clientHeight + 1"
    )
    assert not page.locator(".window, .table").evaluate_all(f"boxes => boxes.some({is_cut})")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 6


def test_it_reads_without_its_script(browser, report):
    page = browser.new_page(java_script_enabled=False)
    page.goto(report)
    assert page.locator(BARS).count() == 4 and page.locator("button:visible").count() == 0
    assert "Saving: 57,600" in bar(page, "T-1").get_attribute("title")
    assert page.locator(".lower > div:visible").count() == 14
    assert page.locator("#branches .out").count() == 1
    assert "Line bc" in page.inner_text("#day-notes")
