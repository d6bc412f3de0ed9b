"""How exactly the next master is solved: the part of i-C&CG that classic C&CG lacks."""

from __future__ import annotations

import math

from pypsa_jumuc.robust.settings import Settings


class Inexactness:
    """Classic C&CG is the case without a floor and with a tight master gap from the start."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.gap, self.seconds = settings.master_gap, settings.master_time_limit
        self.floor = -math.inf
        """A value that the master need not beat. It is no bound."""

    @property
    def is_tight(self) -> bool:
        """From here on, the master has little left to give, and dear proofs are worth trying."""
        return self.gap <= self._settings.gap / 4

    def explore(self, master_value: float) -> None:
        self.floor = master_value if self._settings.inexact else -math.inf

    def exploit(self, lower: float, searched: bool) -> None:
        settings = self._settings
        self.floor = lower if settings.inexact else -math.inf
        if searched:
            self.gap *= settings.master_gap_factor * (self.gap > settings.gap / 100)
        self.seconds = self.seconds and 2 * self.seconds
