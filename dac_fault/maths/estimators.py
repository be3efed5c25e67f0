"""One agent's consensus equations: ISAC, RAC, and the internal-model estimator `im`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .filters import StateSpace

ESTIMATORS = ("isac", "rac", "im")


@dataclass(frozen=True, eq=False)
class Estimator:
    """An agent as two matrices over its state s = [X¹; X²; last step's auxiliary value].

    It transmits `send` @ s. Row 0 is the consensus value, row 1 the auxiliary one. With δ the sum
    over its neighbours of (own − neighbour's) `coupled` rows, [s⁺; ν] = `advance` @ [s; φ; δ].
    Accommodation, (19)–(22) and (32)–(33), changes only the neighbours' values inside δ.
    """

    send: Array
    advance: Array
    coupled: slice
    observed: slice  # the states of the filter that neighbours run an observer on
    of_g: slice


def observed_filter(kind: str) -> str:
    """Name the filter whose output is the consensus value."""
    return "g" if kind == "rac" else "h"


def build_estimator(kind: str, h: StateSpace, g: StateSpace, kp: float = 0.0) -> Estimator:
    """Write the equations of sampled `h` and `g` as matrices.

    The auxiliary value is minus the observed filter's input of the step before. Being a step old,
    it is known before the neighbours answer, whatever the feedthrough.
    """
    size = h.order + g.order + 1
    of_h, of_g = slice(0, h.order), slice(h.order, size - 1)
    # Each quantity below is a row of coefficients over [s; φ; δ].
    terms = np.eye(size + (3 if kind == "im" else 2))
    X1, X2, auxiliary, phi, delta = terms[of_h], terms[of_g], *terms[size - 1 : size + 2]

    if kind == "isac":
        nu = h.C @ X1  # (4b)
        mu = g.C @ X2 + g.D * delta - phi  # (5b), with δ = Lν
        into_h, into_g, sent = -mu, delta, [nu, auxiliary]
    elif kind == "rac":
        into_h = phi - delta  # δ = Lη
        nu = h.C @ X1 + h.D * into_h  # (25b)
        into_g, sent = nu, [g.C @ X2, auxiliary]  # (26b)
    else:  # ν = h [φ − kp Lν − Lη], η = g Lν
        nu = h.C @ X1
        into_h, into_g, sent = phi - kp * delta - terms[-1], delta, [nu, auxiliary, g.C @ X2]

    on_h = observed_filter(kind) == "h"
    advance = np.vstack(
        [
            h.A @ X1 + np.outer(h.B, into_h),  # (4a), (25a)
            g.A @ X2 + np.outer(g.B, into_g),  # (5a), (26a)
            -(into_h if on_h else into_g),  # μ of (7), or −ν of (27)
            nu,
        ]
    )
    send = np.array(sent)[:, :size]
    return Estimator(send, advance, slice(0, len(sent), 2), of_h if on_h else of_g, of_g)
