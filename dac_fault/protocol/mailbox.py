"""One agent's messages: which incoming ones to believe, and what to put in its own."""

from __future__ import annotations

import numpy as np

from ..maths.agents import Agents
from ..maths.arrays import Array
from ..maths.links import Arrival
from . import wire
from .member import Member
from .peer import Peer
from .wire import Header, Message, Refused


class Mailbox:
    """Keeps neighbours' samples by step, within a bounded window around the agent's own."""

    def __init__(self, member: Member, session: int, founding: bool) -> None:
        self._settings = settings = member.settings
        self._key, self._session, self._founding = wire.key(member.id), session, founding
        self._fingerprint, self._history = wire.fingerprint(settings), settings.history
        self._shape = (settings.channels, len(member.neighbours), len(member.input))
        self._rows: dict[int, Array] = {}  # our own samples, as transmitted
        self._sequence = 0
        self.peers = [Peer(agent, settings.timeout, founding) for agent in member.neighbours]
        self.inbox: dict[int, Arrival] = {}

    def arrival(self, step: int) -> Arrival:
        if step not in self.inbox:
            links = len(self.peers)
            notes = np.zeros((3, links), dtype=np.int64)
            self.inbox[step] = Arrival(np.zeros(self._shape), notes, np.zeros(links, dtype=bool))
        return self.inbox[step]

    def open(self, peer: Peer, data: Array) -> tuple[Message, int]:
        """Return a message from a compatible neighbour, and our position in it, or refuse it."""
        message = wire.decode(data)
        header, rate = message.header, self._settings.rate
        if header.sender != peer.key:
            raise Refused("is not the sender of the messages on its topic")
        if header.rate != rate:
            raise Refused(f"runs at another rate: {header.rate:g} Hz, not {rate:g} Hz")
        if header.fingerprint != self._fingerprint or header.channels != self._shape[0]:
            raise Refused(
                "uses other filters or settings: compare estimator, model, h, g, kp, link_delay, "
                "and whether it is guarded or has a deadline"
            )
        if header.components != self._shape[2]:
            raise Refused(f"has an input of {header.components} components, not {self._shape[2]}")
        position = message.position(self._key)
        if position is None:
            raise Refused("does not list this agent as a neighbour")
        return message, position

    def names_another(self, message: Message, position: int) -> bool:
        """Say whether the sender knows our id by another session: a past life, or a twin."""
        return message.heard[position, 1] not in (0, self._session)

    def store(self, link: int, message: Message, position: int, step: int, now: float) -> bool:
        """File a message's samples while we are at `step`. Return whether it was news."""
        peer, header, settings = self.peers[link], message.header, self._settings
        ahead = header.step - step
        if not settings.lockstep and abs(ahead) > self._history:
            side = "ahead of" if ahead > 0 else "behind"
            raise Refused(
                f"has a clock that is off: {abs(ahead) / settings.rate:.3g} s {side} ours"
            )
        stranger = peer.header is not None and header.session != peer.header.session
        # In lockstep, the two sides of a cut may have drifted apart by any number of steps.
        far, returning = ahead > self._history, peer.given_up or peer.counts_from > step
        # A restarted agent is left unanswered until it has seen its past life, and jumped ahead.
        if (far and not returning) or (stranger and header.step <= settings.link_delay < step):
            raise Refused(f"sent step {header.step}, far from our step {step}")
        if not peer.admit(header, now):
            return False

        _, session, acknowledged = message.heard[position].tolist()
        twin = self.names_another(message, position)
        peer.hears_us = session == self._session and step - acknowledged < self._history
        peer.acknowledged = int(acknowledged) if session == self._session else -1
        peer.prefers_twin_since = (peer.prefers_twin_since or now) if twin else None
        if settings.lockstep and (peer.given_up or (header.first > peer.newest + 1 and not far)):
            peer.given_up, peer.counts_from = False, header.first + settings.grace
        if far:
            peer.newest = min(header.step, peer.counts_from - 1)
            return True

        values = message.values()
        oldest = max(header.first, peer.newest + 1, peer.counts_from, step - self._history)
        for number in range(oldest, header.step + 1):
            row, arrival = number - header.first, self.arrival(number)
            origin, epoch, *accepts = message.samples[row, : 2 + header.neighbours].tolist()
            notes = (accepts[position] != 0 and not twin, origin, max(epoch, peer.switched_at))
            arrival.values[:, link], arrival.notes[:, link] = values[row], notes
            arrival.held[link] = True
        peer.newest = header.step
        return True

    def awaits(self, step: int, now: float) -> list[int]:
        """Return the links whose sample of `step` is missing, and may still come."""

        def coming(peer: Peer) -> bool:
            if not self._settings.lockstep:
                return peer.alive(now)
            counts = not peer.given_up and peer.counts_from <= step
            return counts and (peer.alive(now) or peer.header is None)

        return [link for link, peer in enumerate(self.peers) if peer.newest < step and coming(peer)]

    def closed(self, step: int) -> None:
        """Note that the samples of `step` have been used."""
        if self._settings.lockstep:
            for peer, held in zip(self.peers, self.inbox[step].held.tolist(), strict=True):
                peer.given_up |= not held and peer.counts_from <= step
        for old in [old for old in self.inbox if old <= step - self._history]:
            del self.inbox[old]

    def message(self, agents: Agents, changed: int, now: float) -> Array:
        """Return our message. It has every sample that a live neighbour has not confirmed."""
        step = agents.step
        waiting = [
            p.acknowledged + 1
            for p in self.peers
            if p.alive(now) or (self._founding and not p.header)
        ]
        first = max(
            min([step - 1, max(self._rows, default=step) + 1, *waiting]), next(iter(agents.sent))
        )
        known, self._rows = self._rows, {}
        for number in range(first, step + 1):
            if number not in known:
                sample = agents.sent[number]
                parts = (sample.origin, sample.epoch, sample.accept, sample.values)
                known[number] = np.concatenate(parts, axis=None)
            self._rows[number] = known[number]
        self._sequence += 1
        channels, links, components = self._shape
        header = Header(
            wire.VERSION,
            self._settings.rate,
            self._key,
            self._session,
            self._sequence,
            self._fingerprint,
            channels,
            components,
            links,
            len(self._rows),
            step,
            changed,
            int(agents.inexact[0]),
            int(agents.has_input[0]),
        )
        heard = [(p.key, p.header.session if p.header else 0, p.newest) for p in self.peers]
        return Message(header, np.array(heard), np.array(list(self._rows.values()))).encode()
