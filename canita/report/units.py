"""Numbers as people read them. A missing value is a dash."""

import math

MISSING = "–"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def count(value: float | None) -> str:
    return MISSING if value is None else f"{value:,.0f}"


def prefixed(value: float | None, unit: str) -> str:
    """Three digits and a decimal prefix, as in `1.25 MB`."""
    if value is None:
        return MISSING
    value = float(f"{value:.3g}")
    step = min(5, int(math.log10(abs(value))) // 3) if abs(value) >= 1000 else 0
    return f"{value / 1000**step:.3g} {' kMGTP'[step].strip()}{unit}"


def size(value: float | None) -> str:
    return prefixed(value, "B")


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


def number(value: float | None, digits: int = 6) -> str:
    return MISSING if value is None else f"{value:.{digits}g}"


def scientific(value: float, digits: int = 2) -> str:
    """As in `2.5×10⁻⁴`, or `10⁻³`."""
    if value == 0 or not math.isfinite(value):
        return number(value)
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = f"{float(mantissa):.{digits}g}"
    if exponent == "+00":
        return mantissa
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa}×{power}"
