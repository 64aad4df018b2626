"""The coefficient table, as the server works it out and as sites receive it."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from canita_common import wire
from canita_common.stubs import results_pb2 as pb

LOSSES = ("logistic", "squared", "poisson")
"""Those that have a table."""


@dataclass(frozen=True)
class Term:
    """A line of coefficients.csv. A number is None where it would not be valid."""

    term: str
    estimate: float | None = None
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    note: str = ""


COLUMNS = tuple(field.name for field in fields(Term))


@dataclass(frozen=True)
class Table:
    terms: tuple[Term, ...] = ()
    """With the intercept first. Empty if there is no table, and then `remarks` say why."""
    remarks: tuple[str, ...] = ()
    rows: int = 0
    dropped: int = 0
    deviance: float | None = None
    aic: float | None = None
    degrees_of_freedom: float | None = None
    """Of the residuals, if the statistics are t and not z."""

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"terms": [*map(asdict, self.terms)], "remarks": [*self.remarks]}

    def pack(self) -> pb.Table:
        return pb.Table(**self.as_json())

    @classmethod
    def unpack(cls, message: pb.Table) -> "Table":
        terms = (
            Term(each.term, note=wire.printable(each.note), **_numbers(each, *COLUMNS[1:-1]))
            for each in message.terms
        )
        return cls(
            tuple(terms),
            tuple(map(wire.printable, message.remarks)),
            message.rows,
            message.dropped,
            **_numbers(message, "deviance", "aic", "degrees_of_freedom"),
        )


def no_table(reason: str) -> Table:
    return Table(remarks=(f"There is no coefficient table: {reason.rstrip('.')}.",))


def _numbers(message: Any, *names: str) -> dict[str, float]:
    numbers = {name: getattr(message, name) for name in names if message.HasField(name)}
    wire.require(all(map(math.isfinite, numbers.values())), "the table holds NaN or infinity")
    return numbers
