"""The line search of Moré and Thuente (1994), with the constants of L-BFGS-B, one trial at a time.

It looks for a step a with φ(a) ≤ φ(0) + 10⁻³·a·φ'(0) and |φ'(a)| ≤ 0.9·|φ'(0)|.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

_DECREASE, _CURVATURE, _NARROW, _LONGEST = 1e-3, 0.9, 0.1, 1e10


class Trial(NamedTuple):
    step: float
    value: float
    slope: float

    def tilted(self, slope: float) -> "Trial":
        return Trial(self.step, self.value - self.step * slope, self.slope - slope)


@dataclass
class Search:
    start: Trial
    best: Trial
    other: Trial
    """With `best`, the ends of the interval, once `bracketed`."""
    bracketed: bool = False
    tilting: bool = True
    width: float = _LONGEST
    earlier_width: float = 2 * _LONGEST
    trials: int = 0

    def next_step(self, trial: Trial) -> float | None:
        """The step to try after `trial`, or None to accept it."""
        required = _DECREASE * self.start.slope
        enough = trial.value <= self.start.value + trial.step * required
        if enough and abs(trial.slope) <= -_CURVATURE * self.start.slope:
            return None
        if enough and trial.slope >= 0:
            self.tilting = False
        if self.bracketed:
            low, high = sorted((self.best.step, self.other.step))
            if not low < trial.step < high or high - low <= _NARROW * high:
                return None
        elif trial.step >= _LONGEST and enough:
            return None
        else:
            reach = trial.step - self.best.step
            low, high = trial.step + 1.1 * reach if self.trials else 0.0, trial.step + 4 * reach
        self.trials += 1

        # Until some step gives enough decrease, interpolate φ less the line that it must undercut.
        tilt = required if self.tilting and not enough and trial.value <= self.best.value else 0.0
        best, other, new = (point.tilted(tilt) for point in (self.best, self.other, trial))
        step = _interpolate(best, other, new, self.bracketed, low, high)
        if new.value > best.value:
            self.other, self.bracketed = trial, True
        elif new.slope * best.slope < 0:
            self.best, self.other, self.bracketed = trial, self.best, True
        else:
            self.best = trial

        if self.bracketed:
            low, high = sorted((self.best.step, self.other.step))
            if high - low >= 0.66 * self.earlier_width or not math.isfinite(step):
                step = (low + high) / 2
            self.earlier_width, self.width = self.width, high - low
            if not low < step < high or high - low <= _NARROW * high:
                return None if self.best is trial else self.best.step
        return min(step, _LONGEST) if math.isfinite(step) else high


def _interpolate(
    best: Trial, other: Trial, new: Trial, bracketed: bool, low: float, high: float
) -> float:
    """The four cases of section 4 of their paper."""
    span = new.step - best.step
    cubic = _cubic_minimiser(best, new)
    if new.value > best.value:
        rise = new.value - best.value - best.slope * span
        quadratic = best.step - _ratio(best.slope * span * span, 2 * rise)
        nearer = abs(cubic - best.step) < abs(quadratic - best.step)
        return cubic if nearer else (cubic + quadratic) / 2
    secant = new.step - _ratio(new.slope * span, new.slope - best.slope)
    if new.slope * best.slope < 0:
        return cubic if abs(cubic - new.step) > abs(secant - new.step) else secant
    far = high if span > 0 else low
    if abs(new.slope) >= abs(best.slope):
        return _cubic_minimiser(new, other) if bracketed else far
    if not (cubic - new.step) * span > 0:
        cubic = far
    near, distant = sorted((secant, cubic), key=lambda step: abs(step - new.step))
    if not bracketed:
        return min(max(distant, low), high)
    cap = new.step + 0.66 * (other.step - new.step)
    return min(cap, near) if span > 0 else max(cap, near)


def _cubic_minimiser(a: Trial, b: Trial) -> float:
    """Of the cubic through two values and slopes; NaN if it has none."""
    span = b.step - a.step
    mix = a.slope + b.slope - 3 * _ratio(b.value - a.value, span)
    square = mix * mix - a.slope * b.slope
    root = math.copysign(math.sqrt(square), span) if square > 0 else math.nan
    return b.step - span * _ratio(b.slope + root - mix, b.slope - a.slope + 2 * root)


def _ratio(a: float, b: float) -> float:
    return a / b if b else math.nan
