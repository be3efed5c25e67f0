"""A batch of agents and their incoming links: the step that nodes and the simulator share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from .alignment import Alignment
from .arrays import LIMIT, Array, apply, in_range, same
from .detection import parity
from .links import Arrival, Links, Sample, State
from .settings import Settings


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
        self.links = Links(settings, receivers, start.observers, step, founding)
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
        self._alignment = Alignment(settings, self.links, receivers, count, step, founding)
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
            differences = self.links.update(compared, inbox, present, own)
            for total, row in zip(terms[size + 1 :], differences, strict=True):
                total.flat = np.bincount(self._slots, row.ravel(), minlength=total.size)
            if self.links.changing:
                lost = (was == State.UP) & (self.links.state != State.UP)
                self.inexact[self._receivers[own.accept & ~present | lost]] = True
        result = apply(self._equations.advance, terms)
        self._state, self.estimate = result[:-1], result[-1]

        self.step += 1
        if self.links.changing or self._alignment.busy or had_input is not self.has_input:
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
        origin, epoch = self._alignment.origin, self._alignment.epoch
        self.sent[self.step] = Sample(values, self._accept, origin, epoch, self._state)
        self.sent.pop(self.step - self.kept, None)

    def _regroup(self) -> None:
        """Decide which neighbours the next sample accepts, and align η with theirs."""
        accept = self.links.ready & self.has_input[self._receivers]
        alignment, of_g = self._alignment, self._equations.of_g
        if self.settings.estimator == "rac":
            compared = self.sent.get(self.step - 1 - self.settings.link_delay)
            then = None if compared is None else compared.state[of_g]
            accept &= alignment.adopt(self.step, self._state[of_g], then, self.has_input)
        elif self.settings.estimator == "im":
            offset = self.inputs - self.estimate
            alignment.clear(self.step, self._state[of_g], accept & ~self._accept, offset)
        if not same(accept, self._accept):
            self._accept = accept
