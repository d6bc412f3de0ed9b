"""What the site takes from the code, and its formulas."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import Any

from latex2mathml.converter import convert

from pypsa_jumuc.attributes.schema import ATTRIBUTES
from pypsa_jumuc.cli.exit_codes import EXIT_CODES
from pypsa_jumuc.cli.parser import build_parser
from pypsa_jumuc.options import OPTIONS

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {"attributes": attributes, "options": options, "commands": commands, "credits": sources}
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: parts[found[1]](), markdown)


def on_page_content(content: str, **_: Any) -> str:
    """As MathML, so that the pages load no script from elsewhere."""

    def formula(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(formula, content)


def attributes() -> str:
    rows = (
        (
            f"`{a.name}`",
            "unset" if a.default is None else f"{a.default:g}" if a.type != "switch" else "False",
            f"{a.description}<br>*{', '.join(filter(None, [a.type.capitalize(), a.unit]))}. "
            f"On {', '.join(a.components)}.*",
        )
        for a in ATTRIBUTES.values()
    )
    return _table(("Attribute", "Default", "Meaning"), rows)


def options() -> str:
    rows = (
        (
            f"`{o.name}`",
            o.unset or ("none" if o.default is None else f"`{o.default!r}`"),
            o.description,
        )
        for o in OPTIONS.values()
    )
    return _table(("Option", "Default", "Meaning"), rows)


def commands() -> str:
    parts = [f"```text\n{EXIT_CODES}\n```"]
    for name, parser in build_parser()[1].items():
        parser.epilog = None
        parts.append(f"## {name}\n\n```text\n{parser.format_help()}```")
    return "\n\n".join(parts)


def sources() -> str:
    text = files("pypsa_jumuc.examples").joinpath("data/README.md").read_text(encoding="utf-8")
    return f"##{text}"


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (titles, ("---",) * len(titles), *rows))
