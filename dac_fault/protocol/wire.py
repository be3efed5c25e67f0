"""Topic names, and the layouts of the messages on them. docs/nodes.md documents both."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from ..maths.agents import Agents
from ..maths.arrays import Array, in_range
from ..maths.settings import Settings
from ..report.frames import Reading, observed_truth, read
from ..scenario.ids import ros_name

VERSION = 1
SCHEDULE_TOPIC = "/injector/schedule"


def topic(agent: str, name: str) -> str:
    return f"/{ros_name(agent)}/{name}"


def fault_topic(sender: str, receiver: str) -> str:
    return topic(receiver, f"fault_estimate/{ros_name(sender)}")


def injected_topic(sender: str, receiver: str) -> str:
    return f"/injector/{ros_name(sender)}/to/{ros_name(receiver)}"


def key(agent: str) -> int:
    """Return the number that stands for an agent in messages."""
    return zlib.crc32(ros_name(agent).encode())


def fingerprint(settings: Settings) -> int:
    """Return a checksum of the settings on which neighbours must agree, apart from the rate."""
    numbers = (settings.model, settings.h.num, settings.h.den, settings.g.num, settings.g.den)
    parts = [" ".join(f"{x + 0.0:.11e}" for x in part) for part in (*numbers, [settings.kp])]
    modes = (settings.estimator, settings.link_delay, settings.lockstep, settings.channels)
    return zlib.crc32(repr((*parts, *modes)).encode())


class Refused(Exception):
    """A message that cannot be used. The text completes "the neighbour ..."."""


class Header(NamedTuple):
    version: int
    rate: float
    sender: int
    session: int  # differs between two starts of an agent, and is larger for the later one
    sequence: int
    fingerprint: int
    channels: int
    components: int
    neighbours: int
    samples: int
    step: int  # of the last sample
    changed: int  # the last step at which any link that the sender knows of came or went
    inexact: int
    has_input: int

    @property
    def first(self) -> int:
        return self.step - self.samples + 1


class Message(NamedTuple):
    """A `consensus` message."""

    header: Header
    heard: Array  # a row for each neighbour: its key, its session or 0, and its newest step
    samples: Array  # a row for each step: origin, epoch, accept for each neighbour, the values

    def encode(self) -> Array:
        return np.concatenate([self.header, self.heard.ravel(), self.samples.ravel()])

    def position(self, agent: int) -> int | None:
        """Return the row of `heard` that is about the agent with this key."""
        keys = self.heard[:, 0].tolist()
        return keys.index(agent) if agent in keys else None

    def values(self) -> Array:
        """Return a view of the values, indexed [sample, channel, component]."""
        header = self.header
        shape = (header.samples, header.channels, header.components)
        return self.samples[:, 2 + header.neighbours :].reshape(shape)


def decode(data: Array) -> Message:
    """Check a message's form, and return views into it. Raises `Refused`."""
    size = len(Header._fields)
    if len(data) < size:
        raise Refused("sent a message of the wrong length")
    if not in_range(data):
        raise Refused("sent a value that is not finite, or is past 1e15")
    version, rate, *counts = data[:size].tolist()
    if version != VERSION:
        raise Refused(f"sends layout version {version:g}, not {VERSION}")
    header = Header(VERSION, rate, *map(int, counts))
    width = 2 + header.neighbours + header.channels * header.components
    body = size + 3 * header.neighbours
    if min(header[2:10]) < 0 or width > 2**20 or len(data) != body + header.samples * width:
        raise Refused("sent a message of the wrong length")
    return Message(header, data[size:body].reshape(-1, 3), data[body:].reshape(-1, width))


class Telemetry(NamedTuple):
    """One agent's report of one step, for the monitor."""

    step: int
    inexact: bool
    reading: Reading
    sent: Array  # see `observed_truth`
    state: Array
    alarm: Array


def telemetry_row(agents: Agents) -> Array:
    """Flatten the step that one agent has just closed."""
    step, reading, links = agents.step - 1, read(agents), agents.links
    parts = (reading.agent, observed_truth(agents, step), reading.observer)
    head = ((VERSION, step, agents.inexact[0]), reading.seen, links.state, links.alarm)
    return np.concatenate([*head, *parts], axis=None)


def telemetry_rows(data: Array, order: int, links: int, components: int) -> list[Telemetry]:
    """Undo `telemetry_row` for a batch. `order` is that of the observed filter."""
    sizes = [3, links, links, links, 2 * components, (order + 1) * components]
    width = sum(sizes) + (order + 2) * links * components
    if len(data) % width or (data[::width] != VERSION).any():
        raise Refused("reports in another layout: does it run the same scenario?")
    head, seen, state, alarm, own, sent, observer = np.hsplit(
        data.reshape(-1, width), np.cumsum(sizes)
    )
    if not all(map(in_range, (head, seen, state))):
        raise Refused("reports values that are not finite")
    return [
        Telemetry(
            int(head[n, 1]),
            bool(head[n, 2]),
            Reading(
                own[n].reshape(2, components),
                observer[n].reshape(order + 2, links, components),
                seen[n],
            ),
            sent[n].reshape(order + 1, components),
            state[n],
            alarm[n],
        )
        for n in range(len(head))
    ]
