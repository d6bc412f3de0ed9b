"""The errors that callers can catch, and a collector that reports many faults at once."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_FAULTS_SHOWN = 40


class InputError(ValueError):
    """The network, an option or a request table cannot be used. The text says why."""


class Faults(list[str]):
    """Faults found so far, so that the user can mend them all in one go."""

    def raise_if_any(self) -> None:
        unique = list(dict.fromkeys(self))
        if len(unique) == 1:
            raise InputError(unique[0])
        if unique:
            lines = [f"{len(unique)} faults in the input:", *unique[:_FAULTS_SHOWN]]
            if len(unique) > _FAULTS_SHOWN:
                lines.append(f"... and {len(unique) - _FAULTS_SHOWN} more.")
            raise InputError("\n- ".join(lines))


class Notes:
    """Remarks on an input that was taken: one sentence for each kind, which lists its cases."""

    def __init__(self) -> None:
        self._cases: dict[str, list[object]] = {}

    def add(self, sentence: str, case: object) -> None:
        """`sentence` has {} where the cases go."""
        self._cases.setdefault(sentence, []).append(case)

    def sentences(self) -> list[str]:
        return [sentence.format(listing(cases)) for sentence, cases in self._cases.items()]


def closest(word: object, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` most likely misspells, ignoring letter case."""
    by_lower = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word).strip().lower(), by_lower, 1, cutoff)
    return by_lower[matches[0]] if matches else None


def suggestion(word: object, choices: Iterable[str]) -> str:
    match = closest(word, choices)
    return f" Did you mean '{match}'?" if match else ""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Items joined for a sentence: 'a, b and c'."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
