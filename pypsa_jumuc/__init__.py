"""Robust joint maintenance scheduling and unit commitment for PyPSA.

Importing this package adds `Network.jumuc_optimize` and `Network.jumuc`.
"""

# PyPSA takes seconds to import, and the command line's help does without it. So the names below
# are loaded on their first use, and the network gets its methods as soon as PyPSA is there.

import importlib as _importlib
import typing as _typing
from importlib.metadata import version as _version

import wrapt as _wrapt

from pypsa_jumuc.errors import InputError

if _typing.TYPE_CHECKING:
    from pypsa_jumuc import examples
    from pypsa_jumuc.accessor import JumucAccessor
    from pypsa_jumuc.api.maintenance import maintenance
    from pypsa_jumuc.api.plan import optimize
    from pypsa_jumuc.api.studies import four_cases, plot_sweep, sweep

__version__ = _version("pypsa-jumuc")
__all__ = [
    "InputError", "JumucAccessor", "examples", "four_cases", "maintenance", "optimize",
    "plot_sweep", "sweep",
]  # fmt: skip

_HOMES = {"JumucAccessor": "accessor", "maintenance": "api.maintenance", "optimize": "api.plan"}
_HOMES |= dict.fromkeys(("four_cases", "plot_sweep", "sweep"), "api.studies")


def __getattr__(name: str) -> _typing.Any:
    if name == "examples":
        return _importlib.import_module(f"{__name__}.examples")
    if name in _HOMES:
        return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _Optimize:
    def __get__(self, n: object, owner: type | None = None) -> _typing.Any:
        return __getattr__("optimize").__get__(n, owner)


def _jumuc(n: object) -> _typing.Any:
    """Requests in, results out. Everything here also works on a saved and reloaded network."""
    return __getattr__("JumucAccessor")(n)


@_wrapt.when_imported("pypsa")
def _extend_the_network(pypsa: _typing.Any) -> None:
    pypsa.Network.jumuc_optimize = _Optimize()
    pypsa.Network.jumuc = property(_jumuc)
