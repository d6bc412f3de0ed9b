"""Keywords of the Python interface as flags, and back."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable
from typing import Any

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.options import OPTION_FIELDS


def add_options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("options of the plan")
    for name in names:
        field = OPTION_FIELDS[name]
        kind, text = field.metadata["kind"], field.metadata["description"]
        flag = "--" + name.replace("_", "-")
        if name == "progress":
            text = "Show progress on standard error. Default: on."
        elif field.default is not None and name != "gap":
            text += f" Default: {field.default}."
        if kind.flag_type is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif kind.flag_type is not None:
            metavar = None if kind.choices else "NAME" if kind.flag_type is str else "N"
            group.add_argument(
                flag, type=kind.flag_type, choices=kind.choices, metavar=metavar, help=text
            )


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {k: v for k, v in vars(arguments).items() if k in OPTION_FIELDS and v is not None}
    for setting in getattr(arguments, "solver_option", []):
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--solver-option {setting} has no value. Write NAME=VALUE.")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        options.setdefault("solver_options", {})[name] = value
    return {"progress": True, **options}
