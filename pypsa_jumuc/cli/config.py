"""Flags from a TOML file. Those at its top are for every command, and a table is for its own."""

from __future__ import annotations

import argparse
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pypsa_jumuc.cli.parser import Parser
from pypsa_jumuc.errors import Faults, InputError, listing, suggestion
from pypsa_jumuc.options import OF_TABLES

# Their pairs from the file and from the command line add up.
_PAIRS = ("columns", "history_columns", "solver_option")
_PYTHON_NAMES = {"solver_options": "solver_option"}


class Config:
    def __init__(self, path: str, commands: dict[str, Parser]) -> None:
        self._path, self._commands = Path(path).expanduser(), commands
        try:
            table = tomllib.loads(self._path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        except ValueError as error:
            raise InputError(
                f'{path} is not TOML in UTF-8: {error}. Text needs quotes, as in gap = "1%".'
            ) from error
        self._own = {
            name: _by_key(table.pop(name)) for name in commands if isinstance(table.get(name), dict)
        }
        self._shared = _by_key(table)
        self._refuse_unknown_keys()

    def parse(self, name: str, words: Sequence[str]) -> argparse.Namespace:
        """The flags among `words` overrule the file."""
        command = self._commands[name]
        given, actions = self._shared | self._own.get(name, {}), _actions(command)
        for key in given.keys() & actions.keys():
            actions[key].required = False
        arguments, unused = command.parse_args(words), []
        for key in sorted(given, key=_table_of):
            if key not in actions or not _has_table(arguments, key):
                unused.append(key)
            elif (typed := getattr(arguments, actions[key].dest)) is None or key in _PAIRS:
                value = self._value(key, given[key], actions[key])
                setattr(arguments, actions[key].dest, value + typed if typed else value)
        if unused:
            print(f"Not used by this command: {listing(unused, 20)}.", file=sys.stderr)
        return arguments

    def _refuse_unknown_keys(self) -> None:
        known = {name: _actions(command) for name, command in self._commands.items()}
        anywhere = {key for keys in known.values() for key in keys}
        tables = [(self._shared, anywhere, "is unknown")] + [
            (table, set(known[name]), f"is no flag of {name}") for name, table in self._own.items()
        ]
        Faults(
            f"{self._path}: '{key}' {why}.{suggestion(key, [*keys, *known])}"
            for table, keys, why in tables
            for key in table
            if key not in keys
        ).raise_if_any()

    def _value(self, key: str, value: Any, action: argparse.Action) -> Any:
        try:
            if action.nargs == 0:
                if not isinstance(value, bool):
                    raise ValueError("Give true or false")
                return value
            parts = value if isinstance(value, list) else [value]
            if isinstance(value, dict):
                parts = [f"{name}={_text(part)}" for name, part in value.items()]
            if isinstance(action, argparse._AppendAction):
                return [self._read(_text(part), action) for part in parts]
            if key == "contingencies" and isinstance(value, list):
                return list(map(_text, value))  # A name may hold a comma.
            return self._read(",".join(map(_text, parts)), action)
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise InputError(f"{self._path}: {key}: {str(error).rstrip('.')}.") from None

    def _read(self, text: str, action: argparse.Action) -> Any:
        value = action.type(text) if callable(action.type) else text
        if action.choices and value not in action.choices:
            raise ValueError(f"'{text}' is none of {listing(action.choices)}")
        return self._path.parent / value.expanduser() if isinstance(value, Path) else value


def _by_key(table: dict[str, Any]) -> dict[str, Any]:
    return {_PYTHON_NAMES.get(k := key.replace("-", "_"), k): v for key, v in table.items()}


def _actions(command: Parser) -> dict[str, argparse.Action]:
    """By the first name of each flag."""
    first = {action.option_strings[0][2:]: action for action in command.flags.values()}
    return _by_key({key: action for key, action in first.items() if key not in ("", "config")})


def _table_of(key: str) -> str:
    """The flag of the table that this one says how to read; empty for all others."""
    if key in OF_TABLES:
        return "requests"
    return "forecast" if key.startswith("history_") or key == "coverage" else ""


def _has_table(arguments: argparse.Namespace, key: str) -> bool:
    return not _table_of(key) or getattr(arguments, _table_of(key), None) is not None


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
