"""One agent's input: scripted signals, and fields of topics."""

from __future__ import annotations

import math
import re
from numbers import Real
from typing import Any

import numpy as np

from ..errors import nearest
from ..maths.arrays import LIMIT, Array
from ..maths.signals import Bank
from ..scenario.signals import Input, Topic


class Sensor:
    """The newest usable reading of one field, until it is stale."""

    def __init__(self, source: Topic) -> None:
        self.source = source
        self._path = [int(p) if p.isdigit() else p for p in re.findall(r"\w+", source.field)]
        self._value, self._read_at, self._interval = math.nan, -math.inf, 0.0
        self._complaint, self._complained_at = "", -math.inf

    def update(self, message: Any, now: float) -> None:
        value = message
        for part in self._path:
            try:
                value = value[part] if isinstance(part, int) else getattr(value, part)
            except (AttributeError, IndexError, TypeError):
                names: dict[str, str] = getattr(value, "get_fields_and_field_types", dict)()
                return self.complain(
                    f"has no '{part}'. {nearest(str(part), names) * bool(names)}", now
                )
        if not isinstance(value, Real):
            return self.complain("is not a number", now)
        if not abs(float(value)) < LIMIT:
            return self.complain(f"sent {value}, which is not finite or is too large", now)
        if 0 < (gap := now - self._read_at) < math.inf:
            self._interval = max(gap, 0.5 * self._interval)
        self._value, self._read_at = float(value), now
        return None

    def complain(self, problem: str, now: float) -> None:
        self._complaint, self._complained_at = problem, now

    def value(self, now: float) -> float:
        timeout = self.source.timeout or max(2.0, 3 * self._interval)
        return self._value if abs(now - self._read_at) <= timeout else math.nan

    def problem(self, now: float) -> str:
        name = f"{self.source.topic} {self.source.field}"
        if abs(now - self._complained_at) < 3.0:
            return f"input {name} {self._complaint}".strip()
        if self._read_at == -math.inf:
            return f"input {name} is missing: no reading yet"
        if math.isnan(self.value(now)):
            return f"input {name} is stale: its last reading is {now - self._read_at:.1f} s old"
        return ""


class Inputs:
    """A component without a value is NaN, which takes the agent out of the average."""

    def __init__(self, components: Input, rate: float, zero: int, on_clock: bool) -> None:
        self.sensors = {n: Sensor(c) for n, c in enumerate(components) if isinstance(c, Topic)}
        scripted = [() if isinstance(c, Topic) else c for c in components]
        self._scripted = Bank(scripted, rate, zero, on_clock)

    def at(self, step: int, now: float) -> Array:
        values = np.array([self._scripted.at(step)])
        for component, sensor in self.sensors.items():
            values[0, component] = sensor.value(now)
        return values

    def problems(self, now: float) -> list[str]:
        return [problem for sensor in self.sensors.values() if (problem := sensor.problem(now))]
