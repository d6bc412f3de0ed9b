"""From the words of a command line, and the file that `--config` names, to its arguments."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from pypsa_jumuc.cli.config import Config
from pypsa_jumuc.cli.exit_codes import BAD_INPUT
from pypsa_jumuc.cli.parser import Parser, build_parser
from pypsa_jumuc.errors import InputError, closest, listing, suggestion


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Exits with 2 on a fault."""
    parser, commands = build_parser()
    if not words:
        parser.exit(BAD_INPUT, parser.format_help())
    if words[0].startswith("-"):
        return parser.parse_args(words)
    if (command := commands.get(words[0])) is None:
        parser.error(f"There is no command '{words[0]}'.{suggestion(words[0], commands)}")
    # Before argparse, which would only miss a flag that is required and misspelt.
    for word in words[: words.index("--")] if "--" in words else words:
        flag = word.partition("=")[0]
        if flag.startswith("--") and " " not in flag and flag not in command.flags:
            command.error(_unknown(flag, command, commands))
    finder = Parser(command.prog, add_help=False)
    finder.add_argument("--config")
    if (path := finder.parse_known_args(words)[0].config) is None:
        return command.parse_args(words[1:])
    try:
        return Config(path, commands).parse(words[0], words[1:])
    except InputError as error:
        command.error(str(error))


def _unknown(flag: str, command: Parser, commands: dict[str, Parser]) -> str:
    if others := [name for name, other in commands.items() if flag in other.flags]:
        return f"{flag} is no flag of this command, but of {listing(others, 20)}."
    word, names = flag[2:], [name[2:] for name in command.flags if name.startswith("--")]
    begun = [name for name in names if name.startswith(word)]
    meant = listing(f"--{name}" for name in begun or filter(None, [closest(word, names)]))
    hint = f" Did you mean {meant.replace(' and ', ' or ')}?" if meant else ""
    return f"There is no flag {flag}.{hint}"
