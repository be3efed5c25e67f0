"""The simulator's stand-in for the network: what reaches each link's receiver, and when."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .maths import faults
from .maths.arrays import LIMIT, NEVER, Array, in_range
from .maths.links import Arrival, Sample
from .scenario.load import Scenario


class Channel:
    """Carries samples over all links.

    With a deadline, the message whose newest sample is m leaves at step m − 1, and repeats all that
    its receiver lacks. In lockstep a message is sent until it arrives, so only cuts matter.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._settings = settings = scenario.settings
        self._graph, self._count = scenario.graph, len(scenario.graph.senders)
        self._faults = scenario.faults
        if settings.lockstep:  # nodes give a link that returns this long, to start it in step
            self._faults = tuple(
                replace(f, stop=min(f.stop + settings.grace, NEVER)) if f.severs else f
                for f in self._faults
            )
        self._corruptions = [
            faults.Corruption(fault, settings, scenario.components, (scenario.seed, number))
            for number, fault in enumerate(scenario.faults)
            if fault.alters
        ]
        self._cut_changes = {0, *faults.changes(self._faults)}
        self._alive = np.ones(self._count, dtype=bool)
        self._noted: tuple[Array, ...] = ()
        self._notes = np.empty(0)
        # Lockstep repairs nothing here, and a large network is quicker when little is kept.
        self.kept = settings.link_delay + 2 if settings.lockstep else settings.history
        self.inbox: dict[int, Arrival] = {}

        self._lossy = [f for f in self._faults if 0 < f.drop < 1 or f.delay]
        self._random = np.random.default_rng([scenario.seed, 2])
        self._message = 0  # the next one whose fate is drawn
        self._landing: dict[int, list[tuple[Array, int]]] = {}  # step: (links, message)
        self._newest = np.full(self._count, -1)
        self._loss_changes = {0, *(step for f in self._lossy for step in (f.start, f.stop))}
        self._loss = np.zeros(self._count)
        self._lags: list[tuple[int, Array]] = []

    def carry(self, step: int, sample: Sample) -> Array:
        """Put the samples of `step` in the inbox. Return on which links the step finds its own."""
        if step in self._cut_changes:
            self._alive = faults.alive(self._faults, step, self._count)
        values, held = sample.values.take(self._graph.senders, axis=1), self._alive
        for corruption in self._corruptions:
            if corruption.fault.active(step):
                links = corruption.fault.links
                where = slice(None) if len(links) == self._count else links
                values[:, where] = changed = corruption.apply(step, values[:, where])
                if not in_range(changed):  # a receiver refuses such a message
                    refused = ~(np.abs(values) < LIMIT).all(axis=(0, 2))
                    values[:, refused], held = 0.0, held & ~refused
        self.inbox[step] = Arrival(values, self._notes_of(sample), held)
        self.inbox.pop(step - self.kept, None)

        wanted = step - self._settings.link_delay
        present = self.inbox[max(wanted, 0)].held
        if self._lossy and self._settings.deadline is not None:
            self._deliver(step, self._settings.deadline)
            present = present & (self._newest >= wanted)
        return present

    def _notes_of(self, sample: Sample) -> Array:
        parts = (sample.accept, sample.origin, sample.epoch)
        if not self._noted or any(a is not b for a, b in zip(parts, self._noted, strict=True)):
            senders, self._noted = self._graph.senders, parts
            self._notes = np.array(
                [sample.accept[self._graph.reverse], sample.origin[senders], sample.epoch[senders]]
            )
        return self._notes

    def _deliver(self, step: int, deadline: float) -> None:
        """Draw the fate of each message that could land before this step's deadline."""
        rate = self._settings.rate
        while self._message <= step + math.ceil(deadline * rate - 1e-9):
            if self._message in self._loss_changes:
                self._loss, delay = faults.loss_and_delay(self._lossy, self._message, self._count)
                lags = np.floor((delay - deadline) * rate + 1e-9).astype(int)
                self._lags = [(int(lag), lags == lag) for lag in np.unique(lags)]
            kept = self._random.random(self._count) >= self._loss
            for lag, links in self._lags:
                landing = self._landing.setdefault(max(self._message + lag, step), [])
                landing.append((kept & links, self._message))
            self._message += 1
        for links, message in self._landing.pop(step, []):
            np.maximum(self._newest, message, out=self._newest, where=links)
