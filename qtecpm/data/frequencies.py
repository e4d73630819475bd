"""Frequency weights: how many equal rows each row of the data stands for."""

from typing import NamedTuple

import numpy as np

from qtecpm import limits
from qtecpm.data.columns import Column
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, short

# A count that was computed, as n × share is, may miss a whole number by this share of itself.
_ROUNDING = 1e-13


class Frequencies(NamedTuple):
    """``counts`` has one for each of the data's rows. A ``missing`` one counts as 1 dropped row."""

    name: str
    counts: Array
    missing: Array


def read_frequencies(name: str, column: Column) -> Frequencies:
    """They must be whole numbers of zero or more."""
    values = np.where(column.missing, 1, column.values.astype(float))
    whole = values.round()
    is_count = np.isclose(values, whole, rtol=_ROUNDING, atol=0) & np.isfinite(values)
    for is_bad, fault in ((values < 0, "negative"), (~is_count, "not whole")):
        if is_bad.any():
            raise InputError(
                f"freq_weights counts equal rows, but {name!r} is {fault} in "
                f"{counted(int(is_bad.sum()), 'row')}, as with {short(float(values[is_bad][0]))}. "
                "Correct those, or pass sampling weights as weights."
            )
    if not whole[~column.missing].any():
        raise InputError(
            f"freq_weights: {name!r} is zero or missing in every row. Some must be positive."
        )
    if whole.sum() > limits.REPEATED_ROWS:
        raise InputError(
            f"freq_weights: {name!r} adds up to {whole.sum():.3g} rows, and the limit is "
            f"{limits.REPEATED_ROWS:,}. Check that it holds counts."
        )
    return Frequencies(name, whole.astype(np.int64), column.missing)
