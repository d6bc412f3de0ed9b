"""Checks the options that a call was given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from pypsa_jumuc.errors import Faults, listing, suggestion
from pypsa_jumuc.mip.solvers import solver_fault
from pypsa_jumuc.options import OPTIONS, SWITCH, Options

_NOT_MODELLED = {
    "multi_investment_periods": "Solve one investment period at a time.",
}


def unknown_option(name: str, known: Iterable[str]) -> str:
    if name in _NOT_MODELLED:
        return f"The option {name} is not supported. {_NOT_MODELLED[name]}"
    hint = suggestion(name, known) or " Options of the solver go in solver_options."
    return f"Unknown option '{name}'.{hint}"


def other_options(
    given: Iterable[str], allowed: Sequence[str], why: str = "has no bearing here"
) -> Faults:
    """For a call that takes only some of a plan's options. `why` is said of the others."""
    return Faults(
        f"The option '{name}' {why if name in OPTIONS else 'is unknown'}."
        f"{suggestion(name, allowed)} The options here are {listing(allowed, 20)}."
        for name in given
        if name not in allowed
    )


def read_options(given: Mapping[str, Any], faults: Faults) -> Options:
    """The usable options among `given`. None stands for the default."""
    usable = {}
    for name, value in given.items():
        if name not in OPTIONS:
            faults.append(unknown_option(name, OPTIONS))
        elif value is not None and OPTIONS[name].kind.accepts(value):
            usable[name] = value
        elif value is not None:
            faults.append(f"The option {name} is {value!r}. Give {OPTIONS[name].kind.words}.")
    own = {f.name: usable.pop(f.name) for f in fields(Options) if f.name in usable}
    own["transmission_losses"] = loss_model(own.get("transmission_losses"))
    options = Options(**own, of_rules=usable)
    ceiling = options.gap / (1 + options.gap)
    if options.inexact_gap is not None and options.inexact_gap >= ceiling:
        faults.append(
            f"The option inexact_gap is {options.inexact_gap:g}. "
            f"Keep it below gap / (1 + gap) = {ceiling:.6g}, or the method may not converge."
        )
    if fault := solver_fault(options.solver_name, options.solver_options or {}):
        faults.append(fault)
    return options


def loss_model(given: Any) -> dict[str, Any] | None:
    """`transmission_losses` in full, with PyPSA's defaults."""
    if not given:
        return None
    if not isinstance(given, Mapping):
        given = {} if SWITCH.accepts(given) else {"mode": "tangents", "segments": given}
    secants = {"mode": "secants", "atol": 1, "rtol": 0.1, "max_segments": 20}
    return dict(given) if given.get("mode") == "tangents" else secants | dict(given)
