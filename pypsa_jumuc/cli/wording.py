"""Messages name Python's calls and keywords. On the command line, they name commands and flags."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pypsa_jumuc.cli.parser import COMMANDS
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.options import OF_TABLES, OPTIONS, READING

_KEYWORDS = [name for name, option in OPTIONS.items() if option.kind.flag_type]
_KEYWORDS += [*OF_TABLES, "executor", "move_cost", "now", "hours", "freq", "coverage", "samples"]
_KEYWORDS += ["sigma", "seed", "distribution"]
_NAME = rf"(?<![\w/\\.-])(?:{'|'.join(_KEYWORDS)})(?![\w/\\-]|\.\w)"
_PHRASES = re.compile(
    rf"""
      columns=\{{'(?P<theirs>.*?)':\ (?:'(?P<ours>.*?)'|None)\}}
    | (?P<keyword>{_NAME})=(?P<value>'[^']*'|"[^"]*"|\w+(?:\.\d+)?)
    | (?P<verb>Call\ )?(?:n\.jumuc[._])(?P<call>\w+)\(\)
    | \b(?P<bare>compare|headroom|replan)\(\)
    | (?<!\w)'[^'\n]*'(?!\w)  # the user's own text
    | (?P<option>The\ option\ )?(?P<name>{_NAME})
    """,
    re.VERBOSE,
)
# Where a keyword that is a plain word too stands for the keyword.
_OPENS = re.compile(r"(?:^|\. |\n- )\Z")
_AS_SUBJECT = re.compile(r" (?:is|gives|names|maps|must) |: ")
_AS_OBJECT = re.compile(r"(?:one with |table with |Leave out |\()\Z")
_OTHER_WAYS = {"optimize": "pypsa-jumuc solve", "add_requests": "--requests"}

_table_prefix = ContextVar("table_prefix", default="")


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.capitalize()}: {in_flags(record.getMessage())}"


def in_flags(message: str) -> str:
    return _PHRASES.sub(_reworded, message)


@contextmanager
def about_the_history() -> Iterator[None]:
    """Its flags have a prefix, as the plain ones are those of the requests."""
    token = _table_prefix.set("history-")
    try:
        yield
    except InputError as error:
        raise InputError(in_flags(str(error))) from error
    finally:
        _table_prefix.reset(token)


def _flag(keyword: str) -> str:
    return "--" + _table_prefix.get() * (keyword in READING) + keyword.replace("_", "-")


def _reworded(found: re.Match[str]) -> str:
    if found["theirs"] is not None:
        return f"{_flag('columns')[:-1]} '{found['theirs']}={found['ours'] or ''}'"
    if found["keyword"]:
        flag, value = _flag(found["keyword"]), found["value"].strip("'\"")
        value = f"'{value}'" if value in (".", ",") else value
        return {"True": flag, "False": f"--no-{flag[2:]}"}.get(value, f"{flag} {value}")
    if call := found["call"]:
        command = call.replace("_", "-")
        way = f"pypsa-jumuc {command}" if command in COMMANDS else _OTHER_WAYS.get(call)
        return "Run " * bool(found["verb"]) + way if way else f"{found[0]} in Python"
    if name := found["name"]:
        before, after = found.string[: found.start()], found.string[found.end() :]
        is_subject = _OPENS.search(before) and _AS_SUBJECT.match(after)
        is_object = _AS_OBJECT.search(before) and after[:1] in ".,)"
        if found["option"] or "_" in name or is_subject or is_object:
            return _flag(name)
    return found["bare"] or found[0]
