"""One column of any dtype, as plain numbers or categories."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from qtecpm.errors import InputError, counted, listing
from qtecpm.formula.numerals import read_numerals
from qtecpm.numerics.arrays import Array, Rows

# Up to this many levels, text such as "0", "1", "2+" is taken for categories.
_FEW_LEVELS = 12
_MANY_LEVELS = 50


class Use(Enum):
    """What a column is for, which decides how its text is read."""

    COVARIATE = "numbers if the text is numeric, else categories"
    CATEGORY = "always categories"
    AS_GIVEN = "text stays text, and categories keep their unused levels"
    NUMBER = "always numbers"
    OUTCOME = "numbers with detection limits, or ordered categories"


@dataclass(frozen=True)
class Column:
    """A bool, int64 or float64 array or a ``Categorical``, with a filler where missing."""

    values: Any
    missing: Array
    is_text: bool = False
    # For an outcome read from text: -1 below a detection limit, 1 above one, else 0.
    side: Array | None = None
    note: str = ""

    @property
    def is_categorical(self) -> bool:
        """Whether the values are categories."""
        return isinstance(self.values, pd.Categorical)

    def take(self, rows: Rows, keep_levels: bool = False) -> "Column":
        """Some of the rows, by default without the categories that they do not use."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            rows = slice(None)
        values = self.values[rows]
        if self.is_categorical and not keep_levels:
            used = np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:]
            values = values if used.all() else values.remove_unused_categories()
        side = None if self.side is None else self.side[rows]
        return replace(self, values=values, missing=self.missing[rows], side=side)


def clean(series: pd.Series, name: str, use: Use) -> Column:
    """Convert a column, or say why it cannot be."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return _numbers(series.to_numpy(), np.isnan(series.to_numpy()), use)
    if "dictionary" in str(dtype):
        arrow = series.array.__arrow_array__().to_pandas()
        return clean(arrow, name, use)
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(series.array, name, use)

    missing = series.isna().to_numpy()
    kind = types.infer_dtype(series.to_numpy(dtype=object)[~missing])
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        single = str(dtype) in ("Float32", "float[pyarrow]")
        plain = {"boolean": bool, "integer": np.int64}.get(kind, np.float32 if single else float)
        values = np.zeros(len(series), dtype=plain)
        try:
            values[~missing] = series.to_numpy(dtype=object)[~missing]
        except OverflowError:
            return _text(series, name, use)
        return _numbers(values, missing | np.isnan(values), use)
    if kind in ("string", "bytes", "mixed", "mixed-integer") or use is Use.CATEGORY:
        return _text(series, name, use)
    raise InputError(
        f"{name!r} holds {kind} values, not numbers. Convert it, for example to days since a "
        f"start date, or write C({name}) for categories."
    )


def _numbers(values: Array, missing: Array, use: Use) -> Column:
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        # Through its decimal digits, so that a stored 0.1 is not above a threshold of 0.1.
        distinct, inverse = np.unique(values, return_inverse=True)
        values = distinct.astype(str).astype(float)[inverse]
    if values.dtype.kind == "f" and use is Use.CATEGORY:
        # One missing value makes pandas store whole numbers as floats.
        filled = np.where(missing, 0, values)
        if (np.abs(filled) < 2**53).all() and (filled == np.round(filled)).all():
            values = filled.astype(np.int64)
    plain = {"b": bool, "f": float}.get(values.dtype.kind, np.int64)
    return Column(values.astype(plain), missing)


def _categories(values: pd.Categorical, name: str, use: Use) -> Column:
    labels = values.categories
    must_be_numbers = use is Use.NUMBER or (use is Use.OUTCOME and not values.ordered)
    # Reading a file with dtype="category" turns numbers into text labels.
    may_be_numbers = (
        use is Use.COVARIATE
        and not values.ordered
        and len(labels) > _MANY_LEVELS
        and types.infer_dtype(labels) == "string"
    )
    if must_be_numbers or may_be_numbers:
        column = clean(pd.Series(np.asarray(values.astype(object)), dtype=object), name, use)
        if not column.is_categorical:
            return column
    return Column(values.copy(), values.codes < 0)


def _spelt(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _text(series: pd.Series, name: str, use: Use) -> Column:
    try:
        codes, raw = pd.factorize(series)
    except TypeError as error:
        raise InputError(f"{name!r} holds lists or the like. Give it one value a row.") from error
    spelt = pd.Index(raw.astype(object).map(_spelt), dtype=object)
    trimmed, texts = pd.factorize(spelt.str.strip().str.normalize("NFC"), sort=True)
    codes = np.append(trimmed, -1)[codes]
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]

    numerals = read_numerals(texts, limits=use is Use.OUTCOME)
    readable = ~numerals.unreadable & ~numerals.missing
    numeric = readable.any() and not numerals.unreadable.any() and use is not Use.AS_GIVEN
    if use is Use.CATEGORY:
        # Codes such as "01" and "1", or long identifiers, differ as text but not as numbers.
        distinct = len(np.unique(numerals.values[readable])) == readable.sum()
        numeric = numeric and distinct and not numerals.ambiguous.any()
    elif numeric and numerals.ambiguous.any():
        raise InputError(
            f"{name!r} has text such as {listing(texts[numerals.ambiguous], 3)}, where the comma "
            "could mark decimals or thousands. Read the file with decimal=',' or thousands=','."
        )
    if numeric:
        values = np.append(numerals.values, np.nan)[codes]
        note = f"{name!r} was text and was read as numbers"
        if numerals.missing.any():
            rows = counted(int(counts[numerals.missing].sum()), "row")
            note += f", with {listing(texts[numerals.missing])} ({rows}) as missing"
        side = np.append(numerals.side, 0)[codes] if numerals.side.any() else None
        return replace(_numbers(values, np.isnan(values), use), side=side, note=note + ".")

    if use not in (Use.CATEGORY, Use.AS_GIVEN):
        _refuse_unreadable(name, use, texts, numerals.unreadable, counts)
    categories = pd.Categorical.from_codes(codes, texts)
    if "" in texts:
        categories = categories.remove_categories("")
    note = f"Values of {name!r} that differ only in padding or encoding were merged." * (
        len(texts) < len(raw)
    )
    return Column(categories, categories.codes < 0, is_text=True, note=note)


def _refuse_unreadable(name: str, use: Use, texts: pd.Index, bad: Array, counts: Array) -> None:
    """Raise unless the text is plainly meant as categories."""
    mostly_numbers = counts[bad].sum() <= counts.sum() / 2
    shown = listing(texts[bad] if bad.any() else texts)
    if use is Use.OUTCOME and not mostly_numbers:
        raise InputError(
            f"The outcome {name!r} is text with no order: {shown}. List its levels from low to "
            f"high: data[{name!r}] = pd.Categorical(data[{name!r}], [...], ordered=True)."
        )
    advice = {
        Use.COVARIATE: f" For categories, write C({name}).",
        Use.OUTCOME: " Write a value below a detection limit as '<40'.",
    }
    # Amounts with a unit or a currency sign, and dates.
    number_like = len(texts) > _MANY_LEVELS and np.mean(texts.str.match(r"\W{0,3}\d")) > 0.5
    if use is not Use.COVARIATE or number_like or (mostly_numbers and len(texts) > _FEW_LEVELS):
        raise InputError(
            f"{name!r} should hold numbers, but has text that is not one in "
            f"{counted(int(counts[bad].sum()), 'row')}: {shown}. Correct these values or set "
            f"them to missing.{advice.get(use, '')}"
        )


def levels_of(column: Column) -> tuple[Array, list[Any]]:
    """Codes and levels of a complete column: in category order, else sorted."""
    if column.is_categorical:
        codes, levels = column.values.codes.astype(np.intp), column.values.categories.tolist()
    else:
        codes, distinct = pd.factorize(column.values, sort=True)
        levels = distinct.tolist()
    return codes, levels


def plain(level: Any) -> Any:
    """A level as a bool, number or string, which a saved result can hold."""
    return level if isinstance(level, bool | int | float | str) else str(level)
