"""One step of the whole network, with the truth beside each estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..maths import faults
from ..maths.agents import Agents
from ..maths.arrays import Array, same
from ..maths.faults import Fault
from ..maths.graph import Graph


class Reading(NamedTuple):
    """What agents report of the step that they have just closed. Every array is a batch."""

    agent: Array  # rows: input, estimate; NaN without an input
    observer: Array  # rows: x̂ of (11b), then the consensus value as received; by link
    seen: Array  # (link,): the step of the sample behind `observer`, or −1 if it holds no estimate


class Frame(NamedTuple):
    """Arrays are by agent or link, then by component. An absent agent's numbers are NaN."""

    step: int
    input: Array
    estimate: Array
    average: Array  # of the agents that each one can reach
    fault: Array  # what lay on the consensus value of the link's newest sample
    fault_estimate: Array
    observer_error: Array  # (row, link, component): x − x̂ of (17)
    state: Array  # `links.State`
    alarm: Array


def read(agents: Agents) -> Reading:
    links, watch = agents.links, agents.links.watch
    own = np.where(agents.has_input[:, None], [agents.inputs, agents.estimate], np.nan)
    observer = np.concatenate([watch.estimate, watch.received[None]])
    return Reading(own, observer, np.where(links.ready, watch.seen, -1))


def observed_truth(agents: Agents, step: int) -> Array | None:
    """Return what observers of these agents should find: filter states, then the value sent."""
    sample = agents.sent.get(step)
    if sample is None:
        return None
    return np.concatenate([sample.state[agents.settings.equations.observed], sample.values[:1]])


class Truth:
    """Sets readings against what really was."""

    def __init__(self, graph: Graph, schedule: Sequence[Fault]) -> None:
        self._graph, self.schedule = graph, schedule
        self._alive: Array | None = None
        self._groups = np.empty(0, dtype=int)

    def frame(
        self,
        step: int,
        reading: Reading,
        sent: Callable[[int], Array | None],
        state: Array,
        alarm: Array,
    ) -> Frame:
        """`sent` gives the `observed_truth` of every agent at the steps in `reading.seen`."""
        inputs, estimate = reading.agent
        known = (reading.seen >= 0)[:, None]
        truth = np.full_like(reading.observer[:-1], np.nan)
        for past in np.unique(reading.seen).tolist():
            if past >= 0 and (values := sent(past)) is not None:
                links = reading.seen == past
                truth[:, links] = values[:, self._graph.senders[links]]
        truth[-1] = reading.observer[-1] - truth[-1]
        error = np.where(known, np.nan_to_num(truth - reading.observer[:-1]), 0.0)
        fault_estimate = np.where(known, reading.observer[-2], 0.0)
        fault = np.where(known, np.nan_to_num(truth[-1]), 0.0)
        average = self._average(step, inputs)
        return Frame(step, inputs, estimate, average, fault, fault_estimate, error, state, alarm)

    def _average(self, step: int, inputs: Array) -> Array:
        graph, running = self._graph, ~np.isnan(inputs[:, 0])
        alive = faults.alive(self.schedule, step, len(graph.senders)) & running[graph.senders]
        if self._alive is None or not same(alive, self._alive):
            self._alive, self._groups = alive, graph.groups(alive)
        sums = np.array([np.bincount(self._groups, column) for column in inputs.T]).T
        return (sums / np.bincount(self._groups)[:, None])[self._groups]
