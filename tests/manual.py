"""Runs the snippets of a page. As a script, it writes their output and pictures into the manual."""

import contextlib
import io
import logging
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib import pyplot as plt

from pypsa_jumuc import cli

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
FIRST_PLAN = DOCS / "first-plan.md"
_BLOCK = re.compile(
    r'^```(?P<kind>\w+)(?: title="(?P<title>.+?)")?\n(?P<body>(?s:.*?))^```\n'
    r"(?:\n```text\n(?P<output>(?s:.*?))^```\n)?",
    re.MULTILINE,
)


def pages():
    runs = re.compile(r"^```python|^(\$ )?pypsa-jumuc ", re.MULTILINE)
    every = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
    return [page for page in every if runs.search(page.read_text(encoding="utf-8"))]


def as_it_runs(page, folder):
    """The page's text, with the output that its snippets really have in this folder."""
    names = {"__name__": "__main__"}

    def run(block):
        kind, body = block["kind"], block["body"]
        if block["title"]:
            Path(block["title"]).write_text(body, encoding="utf-8")
        elif kind == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(body, page.name, "exec"), names)
            if block["output"] is not None:
                return f"```python\n{body}```\n\n```text\n{_tidy(printed)}```\n"
        elif kind == "console":
            line = body.partition("\n")[0]
            return f"```console\n{line}\n{_command(line[2:])[1]}```\n"
        elif kind == "sh":
            for line in re.findall(r"^pypsa-jumuc .*", body, re.MULTILINE):
                code, printed = _command(line)
                assert code == 0, printed
        return block[0]

    with contextlib.chdir(folder), mock.patch.dict(os.environ, COLUMNS="80"):
        try:
            return _BLOCK.sub(run, page.read_text(encoding="utf-8"))
        finally:
            plt.close("all")


def _command(line):
    with (
        contextlib.redirect_stdout(io.StringIO()) as result,
        contextlib.redirect_stderr(io.StringIO()) as messages,
        mock.patch.object(logging, "basicConfig"),
    ):
        code = cli.main(shlex.split(line, comments=True)[1:])
    error = "".join(messages.getvalue().rpartition("pypsa-jumuc: ")[1:])
    return code, _tidy(result) or error


def _tidy(printed):
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def _photograph_the_calendar(folder):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=path)
        tab = browser.new_page(viewport={"width": 1000, "height": 900}, device_scale_factor=1.5)
        tab.goto((folder / "plan.html").as_uri())
        top, chart = (tab.locator(part).first.bounding_box() for part in (".legend", "#window"))
        clip = chart | {"y": top["y"], "height": chart["y"] + chart["height"] - top["y"]}
        tab.screenshot(path=folder / "report-calendar.png", clip=clip, full_page=True)


def refresh(words):
    """The first plan, and those pages whose path holds one of the words, if any are given."""
    with tempfile.TemporaryDirectory() as scratch:
        (first := Path(scratch, "first")).mkdir()
        FIRST_PLAN.write_text(as_it_runs(FIRST_PLAN, first), encoding="utf-8")
        _photograph_the_calendar(first)
        for picture in first.glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
        for number, page in enumerate(pages()):
            if page != FIRST_PLAN and any(word in str(page) for word in words or [""]):
                folder = shutil.copytree(first, Path(scratch, str(number)))
                page.write_text(as_it_runs(page, folder), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    refresh(sys.argv[1:])
