"""Names as row labels: short, distinct, and in a font that has their script."""

from __future__ import annotations

import functools
import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes

logger = logging.getLogger(__name__)

MOST_ROWS = 600
"""That get a label each, in a figure that may grow."""
_WIDTHS = (36, 48, 64)
_INCHES_PER_LABEL = 0.12


def label_rows(ax: Axes, names: Iterable[Any]) -> None:
    labels = shortened([str(name) for name in names])
    room = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi / _INCHES_PER_LABEL
    step = -(-len(labels) // max(int(room), 1)) or 1
    style = {"fontsize": 8 if len(labels) > 15 else 10, "fontfamily": _families("".join(labels))}
    # Names are text: a dollar sign in one must not start a formula.
    ax.set_yticks(range(0, len(labels), step), labels[::step], parse_math=False, **style)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)


def shortened(names: list[str]) -> list[str]:
    """Cut in the middle, since names often differ only at the end; and numbered if still alike."""
    names = ["".join(c if c.isprintable() else " " for c in name) for name in names]
    for width in _WIDTHS:
        labels = [_cut(name, width) for name in names]
        if len(set(labels)) == len(set(names)):
            return labels
    labels = [_cut(name, _WIDTHS[0]) for name in names]
    count = Counter(labels)
    return [f"{text} [{row}]" if count[text] > 1 else text for row, text in enumerate(labels, 1)]


def _cut(name: str, width: int) -> str:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in name)
    letters = width * len(name) // max(len(name) + wide, 1)
    if len(name) <= letters:
        return name
    return f"{name[: letters // 2 - 1]}…{name[-(letters // 2) :]}"


def _families(text: str) -> list[str]:
    """The user's fonts, then installed ones for the letters that those lack."""
    families = list(rcParams["font.family"])
    lacking = _lacking(font_manager.findfont(font_manager.FontProperties()), frozenset(text))
    return families + _fallbacks(lacking) if lacking else families


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # The list of fonts may be older than the files.
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@functools.lru_cache(maxsize=16)
def _fallbacks(lacking: frozenset[str]) -> list[str]:
    # matplotlib keeps its list of fonts on disk, and misses those installed since.
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        if _lacking(path, lacking) != lacking:
            font_manager.fontManager.addfont(path)
    families: list[str] = []
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    for font in sorted(
        fonts, key=lambda f: (f.weight != 400, "Sans" not in f.name, "Mono" in f.name)
    ):
        if (left := _lacking(font.fname, lacking)) != lacking:
            families, lacking = [*families, font.name], left
        if not lacking:
            return families
    logger.warning(
        "No installed font has the letters %s. Install one, such as Noto Sans CJK, to "
        "see them in figures. The report does not need it: there, the browser draws the names.",
        "".join(sorted(lacking))[:10],
    )
    return families
