"""A batch of agents and their incoming links: the step that nodes and the simulator share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from .arrays import LIMIT, Array, apply, in_range, same
from .detection import parity
from .links import ORIGIN, Arrival, Links, State
from .settings import Settings


class Sample(NamedTuple):
    """What the agents send for one step. Its arrays are never changed afterwards."""

    values: Array  # (channel, agent, component)
    accept: Array  # (link,): whether the link's receiver accepts its sender
    origin: Array  # (agent,)
    epoch: Array  # (agent,)
    state: Array  # (state, agent, component); for reports, and not transmitted


class Start(NamedTuple):
    """Starting states, as batches, in the coordinates of `TransferFunction.realise`."""

    h: Array
    g: Array
    observers: Array


class Agents:
    """Agents at one step. `sent[step]` goes to the neighbours, and `advance` closes the step."""

    def __init__(
        self, settings: Settings, receivers: Array, start: Start, step: int, founding: bool = True
    ) -> None:
        """`receivers` gives each link's agent.

        `founding` agents begin together, as in the paper, with their links in use. Others join a
        running network, and learn their observers' states first.
        """
        count, components = start.h.shape[1:]
        self.settings, self.step = settings, step
        self.links = Links(settings, start.observers, step, founding)
        self.inputs = np.zeros((count, components))  # the newest valid ones
        self.has_input = self._everyone = np.ones(count, dtype=bool)
        self.estimate = np.zeros((count, components))
        # Whether ISAC's invariant is lost: by a missed sample, a lost link, or this start.
        self.inexact = np.array(start.g.any(axis=(0, 2)))
        if settings.accommodation != "none":  # a wrong observer acts like a wrong g (Remark 4)
            self.inexact |= start.h.any(axis=(0, 2)) | start.observers.any()
        self.sent: dict[int, Sample] = {}
        self.kept = settings.history  # steps that stay in `sent`

        self._equations = settings.equations
        self._receivers = receivers
        self._slots = (receivers[:, None] * components + np.arange(components)).ravel()
        self._state = np.concatenate([start.h, start.g, np.zeros((1, count, components))])
        self._accept = np.full(len(receivers), founding)
        self._origin = np.full(count, step)
        self._epoch = np.full(count, step - 1 if founding else step)
        self._linked_at = np.full(count, step)
        self._rejoin_at = np.full(count, step)
        self._regrouping = False
        self._send()

    def advance(self, inputs: Array, inbox: Mapping[int, Arrival], present: Array) -> None:
        """Close the step with `inputs`, and the neighbours' samples of `link_delay` steps ago.

        An agent whose input is not a usable number takes its links out until it has one again.
        """
        had_input, was = self.has_input, self.links.state
        if in_range(inputs):
            self.inputs, self.has_input = inputs, self._everyone
        else:
            self.has_input = (np.abs(inputs) < LIMIT).all(axis=1)
            self.inputs = np.where(self.has_input[:, None], inputs, self.inputs)

        compared = self.step - self.settings.link_delay
        own = self.sent.get(compared)
        terms = np.zeros((self._equations.advance.shape[1], *inputs.shape))
        size = len(self._state)
        terms[:size], terms[size] = self._state, self.inputs
        if own is not None:
            mine = own.values[self._equations.coupled].take(self._receivers, axis=1)
            differences = self.links.update(compared, inbox, present, mine, own.accept)
            for total, row in zip(terms[size + 1 :], differences, strict=True):
                total.flat = np.bincount(self._slots, row.ravel(), minlength=total.size)
            if self.links.changing:
                lost = (was == State.UP) & (self.links.state != State.UP)
                self.inexact[self._receivers[own.accept & ~present | lost]] = True
        result = apply(self._equations.advance, terms)
        self._state, self.estimate = result[:-1], result[-1]

        self.step += 1
        if self.links.changing or self._regrouping or had_input is not self.has_input:
            self._regroup()
        self._send()

    def _send(self) -> None:
        values = apply(self._equations.send, self._state)
        if not in_range(values):
            raise RunError(
                f"a state grew past {LIMIT:g}: the network diverged, or its inputs are too large"
            )
        if self.settings.accommodation == "guarded":
            values = np.concatenate([values, parity(values, self.step)[None]])
        self.sent[self.step] = Sample(values, self._accept, self._origin, self._epoch, self._state)
        self.sent.pop(self.step - self.kept, None)

    def _regroup(self) -> None:
        """Decide which neighbours the next sample accepts."""
        accept = self.links.ready & self.has_input[self._receivers]
        if self.settings.estimator == "rac":
            self._align()
            accept &= (self._rejoin_at <= self.step)[self._receivers]
        if not same(accept, self._accept):
            self._accept = accept

    def _any(self, links: Array) -> Array:
        """Say for each agent whether any of its links is marked."""
        return np.bincount(self._receivers[links], minlength=len(self.inputs)) > 0

    def _align(self) -> None:
        """Keep a joining RAC agent's η near its neighbours', which grow with uptime (Lemma 5).

        An agent on its own has no use for η, and clears it. One that hears a neighbour whose η is
        clearly older takes over that state from its observer.
        """
        settings, links, of_g = self.settings, self.links, self._equations.observed
        linked = self._any(links.state == State.UP)
        if not self._regrouping:  # the steps in between were skipped, with every agent in the team
            self._linked_at[:] = self.step
        self._linked_at[linked] = self.step
        if not linked.all():
            patience = settings.steps(10.0) + 4 * settings.start_up.shape[1]
            alone = ~(self._any(links.state != State.DOWN) & self.has_input)
            alone = ~linked & (alone | (self.step - self._linked_at > patience))
            self._state[of_g, alone] = 0.0
            self._linked_at[alone] = self.step
            self._origin = np.where(alone, self.step, self._origin)
            self._epoch = np.where(alone, self.step, self._epoch)

        compared = self.step - 1 - settings.link_delay
        older = links.notes[ORIGIN] + settings.steps(5.0) < self._origin[self._receivers]
        for link in np.flatnonzero(older & links.ready & (links.watch.seen == compared)).tolist():
            agent = self._receivers[link]
            if self._epoch[agent] < self.step:
                self._adopt(agent, link, compared)
        self._regrouping = not linked.all() or self._rejoin_at.max() > self.step

    def _adopt(self, agent: int, link: int, since: int) -> None:
        """Give `agent` the state of g that its neighbour had at step `since`, moved on to now."""
        of_g = self._equations.observed
        gap = self.links.watch.estimate[:-1, link] - self.sent[since].state[of_g, agent]
        drift = np.linalg.matrix_power(self.settings.sampled_g.A, self.step - since)
        self._state[of_g, agent] += drift @ gap
        self._origin, self._epoch = self._origin.copy(), self._epoch.copy()
        self._origin[agent], self._epoch[agent] = self.links.notes[ORIGIN, link], self.step
        # Its links stay out until the neighbours have seen the jump, and keep them out themselves.
        self._rejoin_at[agent] = self.step + self.settings.link_delay + 1
