"""The live progress line, and Ctrl-C."""

from __future__ import annotations

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pypsa_jumuc import naming
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.mip.program import relative_gap
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.study.study import Study

_REFRESH_SECONDS = 0.25
_LOG_SECONDS = 5.0


def _line(state: RunState, clock: Clock, money: float) -> str:
    if not state.iteration and math.isinf(state.lower) and math.isinf(state.upper):
        return f"{clock.elapsed:4.0f} s  {state.activity}"
    lower, upper = (
        naming.amount(bound * money) if math.isfinite(bound) else "-"
        for bound in (state.lower, state.upper)
    )
    gap = relative_gap(state.lower, state.upper)
    gap_text = f"{max(gap, 0):.3%}" if math.isfinite(gap) else "-"
    return (
        f"{clock.elapsed:4.0f} s  iteration {state.iteration}  lower {lower}  upper {upper}  "
        f"gap {gap_text}  {state.activity}"
    )


@contextmanager
def display(state: RunState, clock: Clock, study: Study) -> Iterator[None]:
    """On a terminal, one line that is rewritten; elsewhere, a line now and then."""
    stream, wanted = sys.stderr, study.options.progress
    terminal = stream is not None and stream.isatty()
    if not (terminal if wanted is None else wanted):
        yield
        return
    done = threading.Event()

    def show() -> None:
        # The cursor returns to the start, so that a warning overwrites the line and is readable.
        line = _line(state, clock, study.money)
        stream.write(f"\x1b[K{line}\r" if terminal else line + "\n")
        stream.flush()

    def refresh() -> None:
        shown, shown_at = (state.iteration, state.activity), clock.elapsed
        while not done.wait(_REFRESH_SECONDS):
            step = (state.iteration, state.activity)
            if terminal or step != shown or clock.elapsed > shown_at + _LOG_SECONDS:
                shown, shown_at = step, clock.elapsed
                show()

    show()
    thread = threading.Thread(target=refresh, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        state.activity = "done"
        show()
        stream.write("\n" * terminal)


@contextmanager
def stopping_on_ctrl_c(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C ends the search and keeps its result. A second one raises."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handle(*_: object) -> None:
        if clock.interrupt.is_set():
            raise KeyboardInterrupt
        clock.interrupt.set()

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
