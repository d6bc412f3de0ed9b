"""Row labels stay readable."""

import io
import warnings

import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

from pypsa_jumuc.results.plot import style

NAME = "柏崎刈羽１号機"


def labelled(names):
    ax = Figure(layout="constrained", label=style.FIT).add_subplot()
    style.label_rows(style.axes(ax, "", style.height_for(len(names), 0.4)), names)
    return ax


def test_many_rows_have_a_label_each_and_none_overlap():
    ax = labelled([f"unit {i}" for i in range(120)])
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 120
    assert all(above.y0 >= below.y1 for above, below in zip(boxes, boxes[1:], strict=False))  # noqa: RUF007


@pytest.mark.parametrize("pattern", ["x" * 90 + "{}", "{}" + "x" * 90, "x" * 50 + "{}" + "x" * 50])
def test_long_names_stay_distinct(pattern):
    short = style.shortened([pattern.format(digit) for digit in "12"])
    assert short[0] != short[1]
    assert max(map(len, short)) <= 40


def test_an_installed_font_draws_other_scripts():
    if not any("CJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("needs a CJK font")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        labelled([NAME]).figure.savefig(io.BytesIO())


def test_a_missing_font_is_named(monkeypatch, caplog):
    own = [font for font in font_manager.fontManager.ttflist if "DejaVu" in font.name]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    labelled([NAME[:2]])
    assert "Install one, such as Noto Sans CJK" in caplog.text


def test_a_year_is_drawn_by_day():
    word, step, edges = style.TimeScale(pd.date_range("2025", periods=8760, freq="h")).steps()
    assert (word, step[23], step[24], len(edges)) == ("day", 0, 1, 366)
