"""Numbers that arrive as text."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qtecpm.data.amounts import split_amounts
from qtecpm.numerics.arrays import Array

# Not "-" or "none", which may as well mean zero or undetected.
_MISSING = r"(?i)|\.[a-z_]?|\?|n/?a|n\.a\.|nan|null|missing|#n/a|<na>"
_LIMIT = r"^(?:[<>]=?|[≤≥])\s*"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_GROUPS = r"[1-9][0-9]{0,2}(?:[%s' ][0-9]{3})+"
_POINT = rf"[+-]?(?:(?:{_GROUPS % ','}|[0-9]+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}|[+-]?[iI]nf"
_COMMA = rf"[+-]?(?:(?:{_GROUPS % '.'}|[0-9]+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"


class Numerals(NamedTuple):
    """What each text means. ``side`` is -1 for "<40", 1 for ">40" and 0 otherwise."""

    values: Array
    side: Array
    missing: Array
    unreadable: Array
    ambiguous: Array
    currencies: list[str]


def read_numerals(texts: pd.Index, limits: bool = False) -> Numerals:
    """Read distinct, trimmed texts under the one decimal mark that suits them all.

    "1,500" is ambiguous unless another text, such as "2,5" or "1,200.5", settles the mark.
    So is "€1.500", but not "$1,500" or "$1.500": a leading $, £ or ¥ goes with a decimal point.
    """
    texts = texts.str.replace("−", "-").str.replace("[\u00a0\u202f\u2009]", " ", regex=True)
    side = np.zeros(len(texts), dtype=np.int8)
    if limits:
        side[np.asarray(texts.str.match("[<≤]"))] = -1
        side[np.asarray(texts.str.match("[>≥]"))] = 1
        texts = texts.str.replace(_LIMIT, "", regex=True)
    missing = np.asarray(texts.str.fullmatch(_MISSING)) & (side == 0)
    texts, is_amount, has_decimal_point, currencies = split_amounts(texts)
    fits_point = np.asarray(texts.str.fullmatch(_POINT))
    fits_comma = np.asarray(texts.str.fullmatch(_COMMA))
    has_comma = np.asarray(texts.str.contains(","))
    fits_comma = fits_comma & ~(has_decimal_point & fits_point & has_comma)

    decimal_comma = (fits_comma & ~fits_point).sum() > (fits_point & ~fits_comma).sum()
    readable = fits_comma if decimal_comma else fits_point
    doubtful = has_comma
    if currencies:
        doubtful = has_comma | (is_amount & ~has_decimal_point & texts.str.contains(r"\."))
    nothing_settles_it = (fits_point == fits_comma).all()
    ambiguous = fits_point & fits_comma & doubtful & nothing_settles_it
    plain = texts[readable].str.replace("[.' ]" if decimal_comma else "[,' ]", "", regex=True)
    values = np.full(len(texts), np.nan)
    values[readable] = plain.str.replace(",", ".").to_numpy(dtype=object).astype(float)
    return Numerals(values, side, missing, ~readable & ~missing, ambiguous, currencies)
