"""The progress line of a run."""

from __future__ import annotations

import sys
import time

import numpy as np

from ..scenario.load import Scenario
from .frames import Frame


class Progress:
    """Prints how far a run is: in place on a terminal, and otherwise now and then."""

    def __init__(self, scenario: Scenario) -> None:
        self._rate, self._terminal = scenario.settings.rate, sys.stderr.isatty()
        self._end = "" if scenario.duration is None else f" of {scenario.duration:g}"
        self._next = time.monotonic() + 0.5

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def show(self, frame: Frame) -> None:
        self._next = time.monotonic() + (0.25 if self._terminal else 5.0)
        error = np.fmax.reduce(np.abs(frame.estimate - frame.average), axis=None)
        line = (
            f"{frame.step / self._rate:7.1f}{self._end} s   error {error:.2e}   "
            f"links in alarm {np.count_nonzero(frame.alarm)}, "
            f"out of use {np.count_nonzero(frame.state)}"
        )
        print(line + ("\x1b[K\r" if self._terminal else "\n"), end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
