"""`check`: whether a scenario's design is sound, and with what margins."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .errors import InputError, listed
from .maths import faults, stability
from .maths.arrays import Array
from .maths.settings import Settings
from .maths.signals import Recording
from .scenario.load import Scenario
from .scenario.signals import Topic

# Roots this near the imaginary axis, relative to their size, are on it but for rounding.
_EDGE = 1e-13
_REDESIGN = "or let `dac_fault design` choose the filters"


@dataclass(frozen=True)
class Condition:
    name: str
    holds: bool
    detail: str  # when it fails: the offending value, and what to change

    def __str__(self) -> str:
        return _paragraph("ok" if self.holds else "FAIL", f"{self.name}: {self.detail}")


@dataclass
class Verdict:
    """What `check` found. Margins are over every topology that the cuts produce."""

    settings: Settings
    eigenvalues: Array
    conditions: list[Condition] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    convergence_rate: float | None = None  # 1/s; negative if the sampled network diverges

    @property
    def sound(self) -> bool:
        return all(condition.holds for condition in self.conditions)

    @property
    def _few(self) -> Array:
        """Eigenvalues for the margins, which are searches, and so take a thinned spectrum."""
        picked = np.linspace(0, len(self.eigenvalues) - 1, min(len(self.eigenvalues), 40))
        return self.eigenvalues[picked.round().astype(int)]

    @cached_property
    def lowest_stable_rate(self) -> float | None:
        return stability.lowest_stable_rate(self.settings, self._few)

    @cached_property
    def largest_link_delay(self) -> int | None:
        return stability.largest_stable_delay(self.settings, self._few)

    @cached_property
    def noise_gain(self) -> float:
        return stability.noise_gain(self.settings, self.eigenvalues)

    def require_sound(self) -> None:
        if not self.sound:
            failed = "\n".join(str(c) for c in self.conditions if not c.holds)
            raise InputError(f"the design is unsound (--force runs it anyway):\n{failed}")

    @property
    def margins(self) -> str:
        """The figures of a sound design, as text."""
        rate, delay = self.convergence_rate or math.nan, self.largest_link_delay or 0
        more = " or more" * (delay == stability.MAX_DELAY)
        return (
            f"Convergence rate:   {rate:.3g}/s (errors fall tenfold in {math.log(10) / rate:.3g} s)\n"
            f"Lowest stable rate: {self.lowest_stable_rate or math.nan:.3g} Hz\n"
            f"Largest link delay: {delay} steps{more} ({delay / self.settings.rate:.3g} s)\n"
            f"Noise gain:         {self.noise_gain:.3g}"
        )

    def __str__(self) -> str:
        lines = [*map(str, self.conditions), *(_paragraph("warn", w) for w in self.warnings), ""]
        ending = (
            [self.margins, "The design is sound."] if self.sound else ["The design is unsound."]
        )
        return "\n".join(lines + ending)


def _paragraph(label: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=f"{label:<6}", subsequent_indent=" " * 6)


def _root(value: complex) -> str:
    real = 0.0 if abs(value.real) < 1e-12 * abs(value) else value.real + 0.0
    return f"{real:.4g}" + (f" ± {abs(value.imag):.4g}j" if value.imag else "")


def _hurwitz(name: str, what: str, roots: Array, remedy: str) -> Condition:
    if not len(roots):
        return Condition(name, True, f"there is no {what}")
    worst = complex(roots[(roots.real + _EDGE * np.abs(roots)).argmax()])
    if worst.real < -_EDGE * abs(worst):
        return Condition(name, True, f"the slowest {what} is {_root(worst)}")
    return Condition(name, False, f"the {what} {_root(worst)} is not stable. {remedy}")


def _remainder(dividend: Array, divisor: Array, size: Array | None = None) -> Array | None:
    """Return the remainder of a division by a monic polynomial, or None if it is only rounding."""
    rest = np.concatenate([np.zeros(max(len(divisor) - len(dividend), 0)), dividend])
    bound = np.polyadd(0 * rest, np.abs(dividend if size is None else size))
    for n in range(len(rest) - len(divisor) + 1):  # np.polydiv drops small coefficients
        bound[n : n + len(divisor)] += bound[n] * np.abs(divisor)
        rest[n : n + len(divisor)] -= rest[n] * divisor
    return None if (np.abs(rest) <= 1e-10 * bound).all() else rest[1 - len(divisor) :]


def _divisible(name: str, what: str, rest: Array | None, remedy: str) -> Condition:
    if rest is None:
        return Condition(name, True, f"d(s) divides {what}")
    left = listed(f"{value:.6g}" for value in rest)
    return Condition(name, False, f"{what} over d(s) leaves the remainder [{left}]. {remedy}")


def topologies(scenario: Scenario) -> Iterator[tuple[str, Array]]:
    """Yield a name and the Laplacian's eigenvalues for the graph, and each that its cuts make."""
    links, seen = len(scenario.graph.senders), set()
    for step in (-1, *faults.changes(scenario.faults)):
        alive = faults.alive(scenario.faults, step, links)
        if (key := np.packbits(alive).tobytes()) not in seen:
            seen.add(key)
            name = "the whole graph" if step < 0 else f"from {step / scenario.settings.rate:g} s"
            yield name, scenario.graph.spectrum(alive)


def connected(scenario: Scenario) -> Condition:
    graph, name = scenario.graph, "Lemma 1, connected graph"
    groups = graph.groups(np.ones(len(graph.senders), dtype=bool))
    if not groups.any():
        return Condition(name, True, f"{len(groups)} agents, {len(graph.senders) // 2} edges")
    apart = listed(graph.ids[n] for n in np.flatnonzero(groups))
    return Condition(name, False, f"no path joins agent {graph.ids[0]} to {apart}. Add an edge")


def _lemma_1(settings: Settings, spectra: list[tuple[str, Array]]) -> Iterator[Condition]:
    h, g, model = settings.h, settings.g, np.array(settings.model)
    name = "Lemma 1, no unstable root common to h and g"
    # Only a pole against a zero cancels, and hides an unstable mode from the loop.
    shared = [
        pole
        for a, b in ((h, g), (g, h))
        for pole in np.roots(a.den)
        if pole.real > -1e-9 and np.isclose(np.roots(b.num), pole, rtol=1e-7, atol=1e-9).any()
    ]
    cancelled = (
        f"{_root(shared[0])} is a pole of one and a zero of the other. Move it" if shared else ""
    )
    yield Condition(name, not shared, cancelled or "none")
    yield _divisible(
        "Lemma 1 (ii)",
        "n_h − d_h",
        _remainder(np.polysub(h.num, h.den), model, np.polyadd(np.abs(h.num), np.abs(h.den))),
        f"Set h.num to h.den minus a multiple of the model, {_REDESIGN}",
    )
    yield _hurwitz("Lemma 1 (ii)", "pole of h", np.roots(h.den), f"Change h.den, {_REDESIGN}")
    for where, eigenvalues in spectra:
        roots = [stability.continuous_roots(settings, value) for value in eigenvalues]
        worst = max(range(len(roots)), key=lambda n: roots[n].real.max(), default=None)
        yield _hurwitz(
            f"Lemma 1 (iii), {where}",
            "root" if worst is None else f"root (at λ = {eigenvalues[worst]:.4g})",
            np.empty(0) if worst is None else roots[worst],
            f"Change the gain or the zeros of g, {_REDESIGN}",
        )
    remedy = f"Make g.den a multiple of the model, {_REDESIGN}"
    yield _divisible("Lemma 1 (iv)", "d_g", _remainder(np.array(g.den), model), remedy)


def _theorem_2(settings: Settings) -> Iterator[Condition]:
    observer, name = settings.observer, "g" if settings.observed is settings.g else "h"
    product = observer.C @ observer.E
    yield Condition("Theorem 2 (i)", bool(product), f"CE = {product:g}, so rank(CE) = rank(E)")
    zeros = _hurwitz(
        "Theorem 2 (ii)",
        "invariant zero",
        stability.invariant_zeros(settings),
        f"It is a zero of 1 + {name}(s), which no observer gain moves. Change {name}, {_REDESIGN}",
    )
    yield zeros
    yield _hurwitz(
        "Stability of F",
        "pole",
        np.append(stability.invariant_zeros(settings), -observer.C @ observer.K1),
        "Give a negative observer.pole, or a gain with C·K1 > 0" if zeros.holds else "See above",
    )


def _sampled(
    verdict: Verdict, spectra: list[tuple[str, Array]], fixable: bool
) -> Iterator[Condition]:
    settings = verdict.settings
    name, hertz = f"Sampled at {settings.rate:g} Hz", stability.highest_frequency(settings)

    def judge(part: str, decay: float, where: str = "") -> Condition:
        if decay > 0:
            return Condition(f"{name}, {part}", True, f"decays at {decay:.3g}/s")
        remedies = []
        if fixable and verdict.lowest_stable_rate:
            remedies.append(
                f"Raise the rate: the lowest stable one is {verdict.lowest_stable_rate:.3g} Hz"
            )
        if fixable and settings.link_delay and verdict.largest_link_delay is not None:
            remedies.append(f"or lower link_delay to {verdict.largest_link_delay}")
        remedy = ", ".join([*(remedies or ["Mend the conditions above"]), _REDESIGN])
        radius = math.exp(-decay / settings.rate)
        problem = f"a pole with |z| = {radius:.6g}{where} grows at {abs(decay):.3g}/s. {remedy}"
        return Condition(f"{name}, {part}", False, problem)

    if settings.rate <= 2 * hertz:
        yield Condition(
            name, False, f"d(s) oscillates at {hertz:.4g} Hz. Raise the rate above twice that"
        )
        return
    try:
        rates = [float(stability.local_decays(settings).min())]
    except (InputError, np.linalg.LinAlgError) as error:
        yield Condition(name, False, f"{error}. Raise the rate, {_REDESIGN}")
        return
    yield judge("h and the observers", rates[0])
    for where, eigenvalues in spectra:
        if len(eigenvalues):
            decays = stability.loop_decay(settings, eigenvalues)
            rates.append(float(decays.min()))
            yield judge(where, rates[-1], f" at λ = {eigenvalues[decays.argmin()]:.4g}")
    verdict.convergence_rate = min(rates)


def _outside_model(scenario: Scenario) -> list[str]:
    model, fits, outside = np.array(scenario.settings.model), {}, []
    for agent, components in zip(scenario.graph.ids, scenario.inputs, strict=True):
        shapes = [s for c in components if not isinstance(c, Topic) for w, s in c if w]
        for shape in shapes:
            if shape not in fits:
                fits[shape] = shape.model is not None and _remainder(model, shape.model) is None
        if any(isinstance(c, Topic) for c in components) or not all(map(fits.get, shapes)):
            outside.append(agent)
    return outside


def _warnings(scenario: Scenario) -> Iterator[str]:
    settings, start = scenario.settings, scenario.start
    signals = [c for components in scenario.inputs for c in components if not isinstance(c, Topic)]
    signals += [signal for fault in scenario.faults for signal in fault.add]
    for file in dict.fromkeys(s for c in signals for _, s in c if isinstance(s, Recording)):
        if file.skipped:
            yield f"{file.name} has {file.skipped} rows without a usable reading; they are skipped."
        if file.times[0] > 0 or file.times[-1] + file.timeout < (scenario.duration or math.inf):
            yield f"{file.name} covers {file.times[0]:g} to {file.times[-1]:g} s, and is missing outside that."
    if np.roots(settings.model).real.min() < -1e-6:
        yield "d(s) has a root in the left half-plane, which (1) excludes. Such a term needs no model."
    if np.roots(settings.g.den).real.max() > 1e-6:
        yield "g has a pole in the right half-plane, so states and rounding errors grow exponentially."
    if settings.estimator == "isac":
        if any(fault.severs for fault in scenario.faults) or not settings.lockstep:
            yield "ISAC keeps for ever the error from a split or a predicted sample (Lemma 3). Use rac or im."
        misled = settings.accommodation != "none" and (start.h.any() or start.observers.any())
        if start.g.any() or misled:
            yield "ISAC keeps for ever the error from this initial state (Lemma 3, Remark 4)."
    noise = max((fault.noise for fault in scenario.faults), default=0.0)
    if noise > (settings.detection.noise or settings.detection.parity_threshold / 6):
        yield f"Links have noise of {noise:g}. Declare it as detection.noise, or expect false alarms."
    if settings.lockstep and any(0 < f.drop < 1 or f.delay for f in scenario.faults):
        yield "Without a deadline, agents wait out drop and delay, so these change no result."


def check(scenario: Scenario) -> Verdict:
    """Test Lemma 1, Theorem 2, F and the sampled loop, on every topology that the cuts produce."""
    spectra = list(topologies(scenario))
    verdict = Verdict(scenario.settings, np.unique(np.concatenate([s for _, s in spectra])))
    if outside := _outside_model(scenario):
        verdict.warnings.append(
            f"Lemma 1 (i): the input of agent {listed(outside)} is not known to lie in d(s), so "
            "tracking is close but not exact."
        )
    else:
        verdict.conditions.append(Condition("Lemma 1 (i)", True, "every input lies in d(s)"))
    with np.errstate(all="ignore"):
        theory = [*_lemma_1(scenario.settings, spectra), *_theorem_2(scenario.settings)]
        fixable = all(condition.holds for condition in theory)
        verdict.conditions += [connected(scenario), *theory, *_sampled(verdict, spectra, fixable)]
    verdict.warnings += _warnings(scenario)
    settings = scenario.settings
    if verdict.sound and not settings.lockstep:
        late = stability.loop_decay(settings, verdict.eigenvalues, settings.link_delay + 1)
        if (late <= 0).any():
            verdict.warnings.append(
                "One more step of delay would make the loop unstable, so many lost or late samples "
                "can too. `dac_fault design` leaves that margin when the scenario has a deadline."
            )
    return verdict


def vet(scenario: Scenario, force: bool) -> Verdict:
    """Check a scenario before it runs: refuse it if unsound, and print its warnings."""
    verdict = check(scenario)
    if not force:
        verdict.require_sound()
    failed = [str(condition) for condition in verdict.conditions if not condition.holds]
    for line in failed + [_paragraph("warn", warning) for warning in verdict.warnings]:
        print(line, file=sys.stderr)
    return verdict
