"""Which links count, and what each contributes: repair, timeouts, accommodation, prediction."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .arrays import NEVER, Array, same
from .prediction import Predictor
from .settings import Settings
from .watch import ALL, Watch


class State(IntEnum):
    """A link as its receiver sees it. Only `UP` enters the average."""

    UP = 0
    DOWN = 1  # no sample in time for link_timeout
    JOINING = 2  # heard, and its observer is starting
    ISOLATED = 3  # its corruption does not fit the model
    DECLINED = 4  # sound in this direction, but one end does not accept the other


# The rows of a sample's notes, which tell of the sender:
ACCEPTS = 0  # whether it accepts the receiver
ORIGIN = 1  # the step at which its η was last cleared; see `alignment`
EPOCH = 2  # the last step at which its state jumped


class Sample(NamedTuple):
    """What the agents send for one step. Its arrays are never changed afterwards."""

    values: Array  # (channel, agent, component)
    accept: Array  # (link,): whether the link's receiver accepts its sender
    origin: Array  # (agent,)
    epoch: Array  # (agent,)
    state: Array  # (state, agent, component); for reports, and not transmitted


class Arrival(NamedTuple):
    """The samples of one step, as they came over each incoming link."""

    values: Array  # (channel, link, component)
    notes: Array  # (note, link)
    held: Array  # (link,): whether there is a sample


class Links:
    """A batch of incoming links.

    A link counts at a step only if the samples of both ends for that step accept each other. Both
    ends thus reach the same answer at the same step, and the Laplacian stays symmetric.
    """

    def __init__(
        self, settings: Settings, receivers: Array, observers: Array, step: int, founding: bool
    ) -> None:
        self._receivers, self._is_im = receivers, settings.estimator == "im"
        count, components = observers.shape[1:]
        self._coupled = settings.equations.coupled
        self._subtract = settings.accommodation != "none"
        self._patience = 0 if settings.lockstep else settings.steps(settings.timeout)
        shape = (len(settings.equations.send[self._coupled]), count, components)
        self._predictor = (
            None if settings.lockstep else Predictor(settings.model, settings.rate, shape)
        )
        self.watch = Watch(settings, observers, step, founding)
        self.notes = np.zeros((3, count), dtype=np.int64)  # the newest from each sender
        self.notes[ACCEPTS] = founding
        self.ready = np.full(count, founding)  # its observer's estimate holds
        self.state = np.full(count, State.UP if founding else State.DOWN, dtype=np.int8)
        self.missing = self._unused = np.empty(0, dtype=int)  # link numbers
        self.alarm = np.zeros(count, dtype=bool)
        self.gaps = np.zeros(shape)  # differences as heard, kept while any link waits to count
        self._waiting = False
        self._apart = self._unused  # links whose two η were not cleared together
        # False while no decision can change, which skips the bookkeeping on nearly every step.
        self.changing = True
        self._last: tuple[Array, ...] = ()

    def update(self, step: int, inbox: Mapping[int, Arrival], present: Array, own: Sample) -> Array:
        """Return (own − neighbour's) coupled values of `step`, and zero for links out of use.

        `present` says whose sample came in time. `own` is what the receivers sent for that step.
        """
        arrival = inbox[step]
        given = (present, arrival.notes, own.accept, own.origin)
        self.changing = not self._last or not all(map(same, given, self._last))
        heard = self._catch_up(step, inbox, present) if self.changing else ALL
        self.changing |= self.watch.observe(step, heard, arrival.values)
        if self.changing:
            self._last = given if self._decide(step, *given) else ()
        self.alarm = self.watch.alarm_until > step

        differences = own.values[self._coupled].take(self._receivers, axis=1)
        differences -= arrival.values[self._coupled]
        if self._subtract:
            differences += self.watch.estimate[-1]  # (20), (22), (32)
        if self._waiting:
            np.copyto(self.gaps, differences, where=present[:, None])
        if len(self._apart):
            differences[-1, self._apart] = 0.0
        if self._predictor:
            self._predictor.fill(differences, self.missing, self._unused)
        if len(self._unused):
            differences[:, self._unused] = 0.0
        return differences

    def _catch_up(self, step: int, inbox: Mapping[int, Arrival], present: Array) -> Array | slice:
        """Bring each observer to the step before this one, and return the links to observe now."""
        watch = self.watch
        watch.stop(~present & (step - watch.seen > self._patience) | (watch.ready_at == NEVER))
        running = watch.ready_at != NEVER
        unbroken = present & running & (inbox[step].notes[EPOCH] <= watch.seen)
        behind = np.flatnonzero(unbroken & (watch.seen < step - 1))
        if len(behind):
            for past in range(watch.seen[behind].min() + 1, step):
                if past in inbox:
                    due = behind[(watch.seen[behind] == past - 1) & inbox[past].held[behind]]
                    watch.observe(past, due, inbox[past].values)
            unbroken &= watch.seen == step - 1
        broken = np.flatnonzero(present & ~unbroken)
        if len(broken):
            watch.restart(broken, step)
        # A stopped observer may run on whatever the inbox holds, since a restart wipes it.
        return np.flatnonzero(present) if np.count_nonzero(running & ~present) else ALL

    def _decide(
        self, step: int, present: Array, notes: Array, accept: Array, origin: Array
    ) -> bool:
        """Set each link's state. Return whether it will stay so while the messages do."""
        watch = self.watch
        np.copyto(self.notes, notes, where=present)
        down, isolated = watch.ready_at == NEVER, watch.isolated_until > step
        self.ready = (watch.ready_at <= watch.seen) & ~isolated
        used = self.ready & accept & (self.notes[ACCEPTS] != 0)
        state = np.full(len(used), State.JOINING, dtype=np.int8)
        state[self.ready] = State.DECLINED
        state[isolated] = State.ISOLATED
        state[down] = State.DOWN
        state[used] = State.UP
        self.state = state
        self.missing, self._unused = np.flatnonzero(used & ~present), np.flatnonzero(~used)
        if self._is_im:
            self._waiting = bool(np.count_nonzero(self.ready & ~used))
            self._apart = np.flatnonzero(used & (self.notes[ORIGIN] != origin[self._receivers]))
        return not np.count_nonzero(~(down | self.ready & present))
