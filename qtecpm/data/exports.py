"""What pandas' readers of SAS and Stata files leave in a column."""

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing

# read_sas converts the all-zero bytes of a transport file as if they began with a hidden 1.
SAS_ZERO = 5.397605346934028e-79


def sas_note(name: str, rows: int) -> str:
    """The summary's note on transport zeros."""
    return (
        f"{name!r} has 5.4e-79, the zero of a SAS transport file, in {counted(rows, 'row')}. "
        "It was read as 0."
    )


def is_tagged_missing(values: Array) -> Array:
    """Which objects are Stata's missing values ., .a, ..., .z."""
    return np.frompyfunc(lambda x: isinstance(x, StataMissingValue), 1, 1)(values).astype(bool)


def stata_note(name: str, tagged: Array) -> str:
    """The summary's note on tagged missing values, given one for each row that has it."""
    tags = listing(np.unique(tagged.astype(str)).tolist())
    rows = counted(len(tagged), "row")
    return f"{name!r} has Stata's missing values {tags} in {rows}. They were read as missing."


def without_sas_label(
    values: pd.Categorical, name: str, *, text_too: bool
) -> tuple[pd.Categorical, str]:
    """Categories with SAS's zero renamed, or joined to a true zero, and the note."""
    labels = values.categories
    zero: float | str
    if labels.dtype.kind == "f" or labels.inferred_type.startswith("mixed"):
        wrong, zero = labels.isin([SAS_ZERO]), 0.0
    elif text_too and labels.inferred_type == "string" and repr(SAS_ZERO) in labels:
        wrong = labels == repr(SAS_ZERO)
        zero = "0.0" if labels.str.endswith(".0").any() else "0"
    else:
        return values, ""
    if not wrong.any():
        return values, ""
    # Sorted labels stay sorted, which moves the text "0" ahead of "1".
    merged, renamed = pd.factorize(labels.where(~wrong, zero), sort=labels.is_monotonic_increasing)
    codes = np.append(merged, -1)[values.codes]
    rows = int((values.codes == wrong.argmax()).sum())
    note = sas_note(name, rows) if rows else ""
    return pd.Categorical.from_codes(codes, renamed, ordered=values.ordered), note
