"""Whether a column's distinct texts are numbers, categories or a mistake."""

import numpy as np
import pandas as pd

from qtecpm.data.amounts import shared_units
from qtecpm.data.containers import EXACT_FLOATS
from qtecpm.data.numerals import Numerals
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing

# Up to this many levels, text such as "0", "1", "2+" is taken for categories.
FEW_LEVELS = 12
# Past this many levels, a covariate that looks like numbers is not meant as categories.
MANY_LEVELS = 50
# A float holds any whole number of this many digits.
_EXACT_DIGITS = 15
# A column is judged by what more than this share of its texts are.
_MAJORITY = 0.5


def are_numbers(texts: pd.Index, numerals: Numerals, use: Use) -> bool:
    """Whether distinct texts are read as numbers in this use."""
    readable = ~numerals.missing
    if numerals.unreadable.any() or not readable.any():
        return False
    if use is Use.COVARIATE and numerals.currencies:
        # A few amounts are levels, such as the arms "$0", "$10" and "$50" in a pooled formula.
        return readable.sum() > FEW_LEVELS
    if use is not Use.CATEGORY:
        return True
    if numerals.currencies or numerals.ambiguous.any():
        return False
    # Codes such as "01" and "1", or long identifiers, differ as text but not as numbers.
    large = texts[np.abs(numerals.values) >= EXACT_FLOATS]
    is_long = len(large) > 0 and (large.str.count("[0-9]") > _EXACT_DIGITS).any()
    return not is_long and len(np.unique(numerals.values[readable])) == readable.sum()


def refuse_ambiguous(name: str, texts: pd.Index, numerals: Numerals) -> None:
    """Raise if the numbers could be read in two ways, or are not in one currency."""
    if len(numerals.currencies) > 1:
        raise InputError(
            f"{name!r} has amounts in different currencies: {listing(numerals.currencies)}. "
            "Convert them to one."
        )
    if not numerals.ambiguous.any():
        return
    shown = listing(texts[numerals.ambiguous], 3)
    if numerals.currencies:
        raise InputError(
            f"{name!r} has amounts such as {shown}, where the point or comma could mark decimals "
            "or thousands. Remove the marks of thousands and the currency sign."
        )
    raise InputError(
        f"{name!r} has text such as {shown}, where the comma could mark decimals or thousands. "
        "Read the file with decimal=',' or thousands=','."
    )


def levels_with_units(name: str, texts: pd.Index, numerals: Numerals) -> str:
    """The note for a covariate whose categories are amounts or measurements, else nothing."""
    are_amounts = numerals.currencies and numerals.unreadable.mean() < _MAJORITY
    if not are_amounts and not (len(texts) > FEW_LEVELS and shared_units(texts)):
        return ""
    return (
        f"{name!r} was read as categories: {listing(texts[~numerals.missing], 3)}. For one "
        "slope, make it plain numbers."
    )


def refuse_unreadable(name: str, use: Use, texts: pd.Index, bad: Array, counts: Array) -> None:
    """Raise unless the text is plainly meant as categories."""
    mostly_numbers = counts[bad].sum() <= counts.sum() / 2
    # Numbers with a unit, and dates.
    number_like = len(texts) > MANY_LEVELS and np.mean(texts.str.match(r"\W{0,3}\d")) > _MAJORITY
    if use is Use.COVARIATE and not (number_like or (mostly_numbers and len(texts) > FEW_LEVELS)):
        return
    shown = listing(texts[bad] if bad.any() else texts)
    advice = f" For categories, write C({name})." if use is Use.COVARIATE else ""
    if units := shared_units(texts):
        raise InputError(
            f"{name!r} should hold numbers, but they have a unit or a percent sign "
            f"({listing(units, 3)}): {shown}. Remove it, with all values in one unit, as in "
            f"data[{name!r}].str.replace({units[0]!r}, '').{advice}"
        )
    if use is Use.OUTCOME and not mostly_numbers and not number_like:
        raise InputError(
            f"The outcome {name!r} is text with no order: {shown}. List its levels from low to "
            f"high: data[{name!r}] = pd.Categorical(data[{name!r}], [...], ordered=True)."
        )
    if use is Use.OUTCOME:
        advice = " Write a value below a detection limit as '<40'."
    raise InputError(
        f"{name!r} should hold numbers, but has text that is not one in "
        f"{counted(int(counts[bad].sum()), 'row')}: {shown}. Correct these values or set "
        f"them to missing.{advice}"
    )
