"""Example networks."""

from pypsa_jumuc.examples._rts79 import rts79

__all__ = ["rts79"]
