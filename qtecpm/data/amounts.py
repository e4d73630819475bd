"""Numbers written with a currency sign or a unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qtecpm.numerics.arrays import Array

_CURRENCY = "[$£€¥]"
_DIGITS = r"[0-9.,](?:[0-9.,' ]*[0-9.,])?"
# Each way to write an amount, and the same number without its currency.
_FORMS = {
    rf"([+-]?) ?{_CURRENCY} ?({_DIGITS})": r"\1\2",
    rf"{_CURRENCY} ?([+-]) ?({_DIGITS})": r"\1\2",
    rf"([+-]?{_DIGITS}) ?{_CURRENCY}": r"\1",
    # Accountants write a dash for zero, and put a negative amount in parentheses.
    rf"{_CURRENCY} *-|- *{_CURRENCY}": "0",
    rf"\({_CURRENCY} ?({_DIGITS})\)": r"-\1",
    rf"{_CURRENCY} ?\(({_DIGITS})\)": r"-\1",
    rf"\(({_DIGITS}) ?{_CURRENCY}\)": r"-\1",
}
_NUMBER = rf"[<>≤≥]?=? ?[+−-]?{_DIGITS}"
# Not the "Q1" of a quarter or the "th" of a rank, but "%", "°C", "/mm3" and "x10^9/L".
_UNIT = r"(?!Q[1-4]$|(?:st|nd|rd|th)$)(?:[%‰°×]|/?[^\W\d]).*"
# Currencies that are not read: a code such as "USD", and signs such as "R$" and "₹".
_OTHER_CURRENCY = r"[A-Z]{3}(?= )|[A-Z]{1,2}\$|[\u20a0-\u20ab\u20ad-\u20bf]"
_WITH_UNIT = rf"^(?:{_NUMBER}\s*({_UNIT})|({_OTHER_CURRENCY})\s*{_NUMBER})$"
# A measurement has few units, as in "1 day" and "2 days", while codes have many endings.
_MOST_UNITS = 3


class Amounts(NamedTuple):
    """Texts without their currency. ``has_decimal_point`` marks a leading $, £ or ¥."""

    texts: pd.Index
    is_amount: Array
    has_decimal_point: Array
    currencies: list[str]


def split_amounts(texts: pd.Index) -> Amounts:
    """Take the currency off each amount, and leave other texts as they are."""
    signed = np.asarray(texts.str.contains(_CURRENCY))
    if not signed.any():
        return Amounts(texts, signed, signed, [])
    bare = texts
    for form, number in _FORMS.items():
        bare = bare.str.replace(f"^(?:{form})$", number, regex=True)
    is_amount = np.asarray(bare != texts)
    leading = is_amount & np.asarray(texts.str.match("[^0-9]*[$£¥]"))
    currencies = texts[is_amount].str.extract(f"({_CURRENCY})", expand=False)
    return Amounts(bare, is_amount, leading, sorted(currencies.unique()))


def shared_units(texts: pd.Index) -> list[str]:
    """The units, if most of these distinct texts are numbers with one, as in "12 kg" or "45%".

    A unit recurs, unlike the words of "1 mild" and "2 severe".
    """
    parts = texts.str.extract(_WITH_UNIT)
    units = pd.concat([parts[0].dropna(), parts[1].dropna()])
    most_have_one = len(units) > len(texts) / 2
    if most_have_one and units.nunique() <= min(len(units) / 2, _MOST_UNITS):
        return units.value_counts().index.tolist()
    return []
