"""What the benchmarks share: interleaved trials, their medians, and the table of figures.

A benchmark is a module here with a docstring and `measure() -> Iterable[Figure]`.
"""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str = "×"
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not (too_high or too_low)

    def __str__(self) -> str:
        limits = (("≤", self.at_most), ("≥", self.at_least))
        target = " and ".join(f"{sign} {number(x)}" for sign, x in limits if x is not None)
        verdict = target and f"target {target}: {'met' if self.met else 'MISSED'}"
        remarks = "; ".join(filter(None, [verdict, self.note]))
        return f"  {self.label:<56}{number(self.value):>10} {self.unit:<9}{remarks}".rstrip()


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Trials(Generic[T]):
    """Runs the cases in turn, again and again, so that a change in the machine's load hits all."""

    def __init__(self, cases: Mapping[str, Callable[[], T]], repeats: int) -> None:
        self.results = [{name: case() for name, case in cases.items()} for _ in range(repeats)]

    def median(self, name: str, of: Callable[[T], float] = float) -> float:
        return statistics.median(of(trial[name]) for trial in self.results)

    def ratio(self, top: str, bottom: str, of: Callable[[T], float] = float) -> float:
        """The median of the ratios within each turn."""
        return statistics.median(of(trial[top]) / of(trial[bottom]) for trial in self.results)

    def spread(self, name: str, of: Callable[[T], float] = float) -> str:
        return spread(of(trial[name]) for trial in self.results)


def spread(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return f"{number(ordered[0])} to {number(ordered[-1])}"


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
