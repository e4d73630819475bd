"""How many digits a number gets."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from qtecpm.report.document import Cell

Format: TypeAlias = Callable[[float], Cell]
BLANK = Cell("")
# A number with this many digits gets an exponent.
_MOST_DIGITS = 8
# Four decimals suit numbers in this range.
_SMALL, _LARGE = 1e-3, 1e5
_LEAST_P = 0.001


def _styled(style: str) -> Format:
    def cell(value: float) -> Cell:
        return BLANK if math.isnan(value) else Cell(format(value, style), float(value))

    return cell


def decimals(places: int) -> Format:
    """A fixed number of decimal places."""
    return _styled(f"z.{places}f")


def fitted_format(values: Iterable[float], units: Iterable[float]) -> Format:
    """One format for a table, that shows the least of ``units`` to three significant digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    unit = min((abs(unit) for unit in units if unit and math.isfinite(unit)), default=largest)
    if not unit or not largest:
        return decimals(0)
    low, high = math.floor(math.log10(unit)), math.floor(math.log10(largest))
    places = max(2 - low, 0)
    if max(high, 0) + places < _MOST_DIGITS:
        return decimals(places)
    return _styled(f"z.{min(max(high - low + 1, 2), 4)}e")


def own_digits(value: float) -> Cell:
    """Four decimals where they suit the number, else three significant digits."""
    return _styled("z.4f" if value == 0 or _SMALL <= abs(value) < _LARGE else ".2e")(value)


def p_value(value: float) -> Cell:
    """Three decimals, and never a p-value of zero."""
    return Cell(f"<{_LEAST_P}", float(value)) if value < _LEAST_P else decimals(3)(value)


def interval_header(alpha: float) -> list[str]:
    """The headings of an interval's two columns, as statsmodels writes them."""
    return [f"[{alpha / 2:.6g}", f"{1 - alpha / 2:.9g}]"]
