"""Keeps agents that meet from kicking each other with their η.

Only differences of η matter, so a group's η can wander off together. RAC's always grows with uptime
(Lemma 5). `im`'s keeps what a lost link left in it, which under a ramp model is a ramp.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .links import ORIGIN, Links, State
from .settings import Settings

SENIORITY = 5.0  # seconds by which a RAC neighbour's η must be older to be taken over
MISMATCH = 5.0  # multiple of the local disagreement past which `im` clears η


class Alignment:
    """Both methods change `g`, the batch of g's states for the coming `step`, in place."""

    def __init__(
        self,
        settings: Settings,
        links: Links,
        receivers: Array,
        agents: int,
        step: int,
        founding: bool,
    ) -> None:
        self._settings, self._links, self._receivers = settings, links, receivers
        self.origin = np.full(agents, step if settings.estimator == "rac" else 0)
        self.epoch = np.full(agents, step - 1 if founding else step)
        self.busy = False  # whether it must be called at the next step, even if no link changes
        self._linked_at, self._rejoin_at = np.full(agents, step), np.full(agents, step)

    def _any(self, links: Array) -> Array:
        """Say for each agent whether any of its links is marked."""
        return np.bincount(self._receivers[links], minlength=len(self.origin)) > 0

    def _most(self, values: Array) -> Array:
        """Return for each agent the largest of its links' values, and at least zero."""
        result = np.zeros(len(self.origin), dtype=values.dtype)
        np.maximum.at(result, self._receivers, values)
        return result

    def adopt(self, step: int, g: Array, then: Array | None, has_input: Array) -> Array:
        """RAC: an agent on its own clears η, and one that hears a clearly older η takes it over.

        `then` is `g` at the step that was just compared. Returns the links that may be accepted.
        """
        settings, links = self._settings, self._links
        linked = self._any(links.state == State.UP)
        # Steps at which this was not called had every agent linked.
        self._linked_at[linked | (not self.busy)] = step
        if not linked.all():
            patience = settings.steps(10.0) + 4 * settings.start_up.shape[1]
            idle = ~(self._any(links.state != State.DOWN) & has_input)
            alone = ~linked & (idle | (step - self._linked_at > patience))
            g[:, alone], self._linked_at[alone] = 0.0, step
            self.origin, self.epoch = (
                np.where(alone, step, old) for old in (self.origin, self.epoch)
            )

        age = settings.link_delay + 1
        older = links.notes[ORIGIN] + settings.steps(SENIORITY) < self.origin[self._receivers]
        for link in np.flatnonzero(older & links.ready & (links.watch.seen == step - age)):
            agent = self._receivers[link]
            if then is not None and self.epoch[agent] < step:
                gap = links.watch.estimate[:-1, link] - then[:, agent]
                g[:, agent] += np.linalg.matrix_power(settings.sampled_g.A, age) @ gap
                self.origin, self.epoch = self.origin.copy(), self.epoch.copy()
                self.origin[agent], self.epoch[agent] = links.notes[ORIGIN, link], step
                # Its links stay out until the neighbours have seen the jump, and keep them out.
                self._rejoin_at[agent] = step + age
        self.busy = not linked.all() or self._rejoin_at.max() > step
        return (self._rejoin_at <= step)[self._receivers]

    def clear(self, step: int, g: Array, joining: Array, offset: Array) -> None:
        """`im`: if a `joining` link's two η lie far apart, the whole network clears its η.

        No observer watches g here, so its state may jump. The clearing spreads with `origin`, and a
        link's η counts only where both ends have the same. `offset` is input minus estimate.
        """
        links = self._links
        used = links.state == State.UP
        origin = np.maximum(self.origin, self._most(links.notes[ORIGIN] * links.ready))
        if np.count_nonzero(joining):
            of_nu, of_eta = np.abs(links.gaps).max(axis=2)
            usual = (np.abs(offset).max(axis=1) + self._most(of_eta * used))[self._receivers]
            far = self._any(joining & (of_eta > MISMATCH * (usual + of_nu)))
            origin[far] = np.maximum(step, origin[far] + 1)
        renewed = origin != self.origin
        g[:, renewed | ~self._any(used)] = 0.0
        if renewed.any():
            self.origin = origin
