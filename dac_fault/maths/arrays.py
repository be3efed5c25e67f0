"""Array conventions.

A batch has the shape (row, member, component). Rows are states or transmitted values, members are
agents or links, and components are those of a vector input. A node holds one agent and its links;
the simulator holds them all.
"""

from __future__ import annotations

import numpy as np

Array = np.ndarray

# Past this size a double resolves only 0.1, so the value can carry no signal.
LIMIT = 1e15
# A step that never comes.
NEVER = 2**62


def apply(matrix: Array, batch: Array) -> Array:
    """Multiply every member and component of a batch by one matrix."""
    return (matrix @ batch.reshape(len(batch), -1)).reshape(len(matrix), *batch.shape[1:])


def in_range(values: Array) -> bool:
    """Say whether all values are finite and under `LIMIT`."""
    return not values.size or bool(np.abs(values).max() < LIMIT)


def same(a: Array, b: Array) -> bool:
    """Compare two arrays of one shape, at no cost when they are one object."""
    return a is b or not np.count_nonzero(a != b)
