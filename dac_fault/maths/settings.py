"""Everything that the agents of one network share, and the sampled system that follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

from ..errors import InputError, nearest
from .arrays import Array
from .detection import Detection
from .estimators import ESTIMATORS, Estimator, build_estimator, observed_filter
from .filters import StateSpace, TransferFunction, polynomial, sample, signal_generator
from .observer import DEFAULT_POLE, Observer, design_observer, sample_observer, start_up_weights

ACCOMMODATIONS = ("none", "subtract", "guarded")


def monic_model(coefficients: tuple[float, ...] | list[float] | Array) -> tuple[float, ...]:
    """Return d(s) with a leading coefficient of 1."""
    model = polynomial(coefficients, "the model d(s)")
    if len(model) < 2:
        raise InputError("the model d(s) needs a root: constant inputs are [1, 0]")
    return tuple((model / model[0]).tolist())


@dataclass(frozen=True)
class Settings:
    """The estimator, its filters, and how links are treated. Times are in seconds."""

    estimator: str
    model: tuple[float, ...]
    h: TransferFunction
    g: TransferFunction
    rate: float = 100.0
    kp: float = 0.0
    observer_pole: float = DEFAULT_POLE
    observer_gain: tuple[float, ...] | None = None
    accommodation: str = "subtract"
    detection: Detection = field(default_factory=Detection)
    deadline: float | None = None  # None is lockstep
    link_timeout: float | None = None
    link_delay: int = 0  # steps

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", monic_model(self.model))
        for word, choices in (self.estimator, ESTIMATORS), (self.accommodation, ACCOMMODATIONS):
            if word not in choices:
                raise InputError(f"'{word}' is unknown. {nearest(word, choices)}")
        if not self.rate > 0:
            raise InputError(f"the rate must be positive, not {self.rate}")
        for name in "hg" if self.estimator == "im" else observed_filter(self.estimator):
            if not getattr(self, name).strictly_proper:
                raise InputError(
                    f"{self.estimator} transmits the output of {name}(s), so {name}(s) must be "
                    "strictly proper: its numerator needs a lower degree than its denominator"
                )
        if self.timeout < (self.deadline or 0.0) + 2 / self.rate:
            raise InputError(
                f"link_timeout ({self.timeout:g} s) must be at least the deadline plus two steps "
                f"({(self.deadline or 0.0) + 2 / self.rate:g} s)"
            )
        _ = self.observer  # refuses a gain of the wrong length

    @property
    def lockstep(self) -> bool:
        return self.deadline is None

    @property
    def timeout(self) -> float:
        """`link_timeout` or its default, longer in lockstep where a false one alters results."""
        if self.link_timeout is not None:
            return self.link_timeout
        return max(3.0 if self.lockstep else 1.0, 2 * (self.deadline or 0.0) + 10 / self.rate)

    def steps(self, seconds: float) -> int:
        """Return the first step at or after a time, forgiving the rounding of decimal times."""
        return math.ceil(seconds * self.rate - 1e-6)

    @property
    def history(self) -> int:
        """Steps for which samples are kept, so that a later message can repair a loss."""
        waiting = min(self.steps(0.5 if self.lockstep else self.timeout), 500)
        return waiting + 2 * self.link_delay + 8

    @property
    def grace(self) -> int:
        """Steps from a link's return to its first use in lockstep, in which its ends draw level."""
        return self.steps(1.0) + self.link_delay

    @property
    def channels(self) -> int:
        """Number of values that an agent transmits for each component."""
        return (3 if self.estimator == "im" else 2) + (self.accommodation == "guarded")

    @property
    def observed(self) -> TransferFunction:
        return self.h if observed_filter(self.estimator) == "h" else self.g

    @cached_property
    def observer(self) -> Observer:
        """The paper's observer, in continuous time."""
        return design_observer(self.observed, self.observer_pole, self.observer_gain)

    @cached_property
    def sampled_h(self) -> StateSpace:
        return sample(self.h, 1 / self.rate, signal_generator(self.model, 1 / self.rate))

    @cached_property
    def sampled_g(self) -> StateSpace:
        return sample(self.g, 1 / self.rate)

    @cached_property
    def sampled_observer(self) -> Observer:
        """The observer that runs."""
        observed = self.sampled_h if self.observed is self.h else self.sampled_g
        return sample_observer(self.observer, observed, 1 / self.rate)

    @cached_property
    def equations(self) -> Estimator:
        return build_estimator(self.estimator, self.sampled_h, self.sampled_g, self.kp)

    @cached_property
    def start_up(self) -> Array:
        """Weights that start an observer; a link that joins listens for one step per column."""
        shortest = max(self.steps(0.5), 2 * self.observed.order, 2 * self.link_delay + 2)
        noise_gain = 1.0 if self.detection.noise is None else 0.2
        return start_up_weights(self.sampled_observer, self.rate, shortest, noise_gain)
