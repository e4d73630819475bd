"""One column of any dtype, as plain numbers or categories."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from qtecpm.data.advice import as_days, in_formula
from qtecpm.data.containers import EXACT_FLOATS, rounded_identifiers
from qtecpm.data.exports import (
    SAS_ZERO,
    is_tagged_missing,
    sas_note,
    stata_note,
    without_sas_label,
)
from qtecpm.data.missing_labels import marks
from qtecpm.data.numerals import Numerals, read_numerals
from qtecpm.data.order import in_numeric_order
from qtecpm.data.text import (
    MANY_LEVELS,
    are_numbers,
    levels_of_quantity,
    refuse_ambiguous,
    refuse_unreadable,
)
from qtecpm.data.uses import Use
from qtecpm.data.value_labels import are_one_apart, mixed_categories, ordered_numbers
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array, Rows
from qtecpm.phrases import counted, listing

_LARGEST_INTEGER = np.iinfo(np.int64).max
_DOUBLE_BYTES = np.dtype(float).itemsize

# In these uses a column's values may be labels, so each keeps its spelling and all its digits.
_LABELS = (Use.CATEGORY, Use.AS_GIVEN)

# The value of an arm or of a labelled outcome, in a type that a saved result can hold.
Level: TypeAlias = bool | int | float | str


@dataclass(frozen=True)
class Column:
    """A bool, int64 or float64 array or a ``Categorical``, with a filler where missing."""

    values: Any
    missing: Array
    is_text: bool = False
    # For an outcome read from text: -1 below a detection limit, 1 above one, else 0.
    side: Array | None = None
    note: str = ""
    # A warning about how the column was stored, which its values no longer show.
    warning: str = ""
    # The argument that gave it, such as "groups", if it is no part of a formula.
    argument: str = ""

    @property
    def is_categorical(self) -> bool:
        """Whether the values are categories."""
        return isinstance(self.values, pd.Categorical)

    def take(self, rows: Rows, keep_levels: bool = False) -> "Column":
        """Some of the rows, by default without the categories that they do not use."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            if keep_levels or not self.is_categorical:
                return self
            rows = slice(None)
        values = self.values[rows]
        if self.is_categorical and not keep_levels:
            counts = _level_counts(values.codes, len(values.categories))
            if not counts.all():
                values = values.remove_unused_categories()
        side = None if self.side is None else self.side[rows]
        return replace(self, values=values, missing=self.missing[rows], side=side)


def _level_counts(codes: Array, levels: int) -> Array:
    """The number of rows at each level. The code -1, for missing, is not counted."""
    return np.bincount(codes + 1, minlength=levels + 1)[1:]


def clean(series: pd.Series, name: str, use: Use) -> Column:
    """Convert a column, or say why it cannot be."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = series.to_numpy()
        if dtype != np.uint64 or values.max(initial=0) <= _LARGEST_INTEGER:
            return _numbers(values, np.isnan(values), name, use)
    if "dictionary" in str(dtype):
        arrow = series.array.__arrow_array__().to_pandas()
        return clean(arrow, name, use)
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(series.array, name, use)

    missing = series.isna().to_numpy()
    present = series.to_numpy(dtype=object)[~missing]
    kind = types.infer_dtype(present)
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return _boxed_numbers(series, present, missing, kind, name, use)
    if kind.startswith("mixed") and (tagged := is_tagged_missing(present)).any():
        objects = np.full(len(series), None)
        objects[~missing] = np.where(tagged, None, present)
        column = clean(pd.Series(objects, dtype=object), name, use)
        return _with_notes(column, stata_note(name, present[tagged]))
    if kind in ("string", "bytes", "mixed", "mixed-integer") or use is Use.CATEGORY:
        return _text(series, name, use)
    way = ""
    if kind.startswith("timedelta"):
        way = f", as with pd.to_timedelta(data[{name!r}].tolist()) / pd.Timedelta(days=1)"
    elif kind.startswith("date"):
        way = f", as with {as_days(name)} for days"
        way += ". For a time to an event, then subtract the start's" if use is Use.OUTCOME else ""
    # An outcome or a weight cannot be categories without an order.
    other = f" For categories, write C({in_formula(name)})." if use is Use.COVARIATE else ""
    raise InputError(f"{name!r} holds {kind} values, not numbers. Convert it{way}.{other}")


def _with_notes(column: Column, *notes: str) -> Column:
    return replace(column, note=" ".join(filter(None, [*notes, column.note])))


def _numbers(values: Array, missing: Array, name: str, use: Use) -> Column:
    if values.dtype.kind != "f":
        return Column(values.astype(bool if values.dtype.kind == "b" else np.int64), missing)
    warning = rounded_identifiers(name, values) if use is Use.CATEGORY else ""
    if values.dtype.itemsize < _DOUBLE_BYTES:
        # Through its decimal digits, so that a stored 0.1 is not above a threshold of 0.1.
        distinct, inverse = np.unique(values, return_inverse=True)
        values = distinct.astype(str).astype(float)[inverse]
    # The frame is already a private copy.
    values = np.ascontiguousarray(values, dtype=float)
    zeros, note = values == SAS_ZERO, ""
    if zeros.any():
        values = np.where(zeros, 0.0, values)
        note = sas_note(name, int(zeros.sum()))
    if use is Use.CATEGORY:
        # One missing value makes pandas store whole numbers as floats.
        filled = np.where(missing, 0, values)
        if (np.abs(filled) < EXACT_FLOATS).all() and (filled == np.round(filled)).all():
            values = filled.astype(np.int64)
    return Column(values, missing, note=note, warning=warning)


def _boxed_numbers(
    series: pd.Series, present: Array, missing: Array, kind: str, name: str, use: Use
) -> Column:
    """Numbers held as objects or in a nullable type. ``present`` are those not missing."""
    single = str(series.dtype) in ("Float32", "float[pyarrow]")
    dtype = {"boolean": bool, "integer": np.int64}.get(kind, np.float32 if single else float)
    if kind in ("integer", "mixed-integer-float", "decimal"):
        exact = _LARGEST_INTEGER if kind == "integer" else EXACT_FLOATS
        if exact <= max(abs(present.max()), abs(present.min())) < np.inf:
            if use in _LABELS:
                codes, labels = pd.factorize(series.to_numpy(dtype=object), sort=True)
                labels = pd.Index(labels, dtype=object)
                return _categories(pd.Categorical.from_codes(codes, labels), name, use)
            dtype = float
    values = np.zeros(len(series), dtype=dtype)
    try:
        values[~missing] = present
    except OverflowError:
        return _text(series, name, use)
    return _numbers(values, missing | np.isnan(values), name, use)


def _categories(values: pd.Categorical, name: str, use: Use) -> Column:
    labels = values.categories
    must_be_numbers = use is Use.NUMBER or (use is Use.OUTCOME and not values.ordered)
    # Reading a file with dtype="category" turns numbers into text labels.
    may_be_numbers = (
        use is Use.COVARIATE
        and not values.ordered
        and len(labels) > MANY_LEVELS
        and types.infer_dtype(labels) == "string"
    )
    if must_be_numbers or may_be_numbers:
        try:
            column = clean(pd.Series(np.asarray(values.astype(object)), dtype=object), name, use)
        except InputError as error:
            raise InputError(f"{error} {mixed_categories(name, labels)}".rstrip()) from None
        if not column.is_categorical:
            return column

    notes = []
    if labels.inferred_type.startswith("mixed"):
        objects = labels.to_numpy()
        if (tagged := is_tagged_missing(objects)).any():
            codes = values.codes[np.isin(values.codes, np.flatnonzero(tagged))]
            notes.append(stata_note(name, objects[codes]) if len(codes) else "")
            values = values.set_categories(pd.Index(objects[~tagged].tolist()))
    # A formula that compares labels may rely on blank ones, as with a flag that is "Y" or blank.
    if use is not Use.AS_GIVEN:
        values, note = _without_blanks(values, name)
        notes.append(note)
    if use is Use.OUTCOME:
        values, note = in_numeric_order(name, values)
        notes.append(note)
    values, note = without_sas_label(values, name, text_too=use is not Use.AS_GIVEN)
    column = Column(values.copy(), values.codes < 0, warning=_stored_as_levels(values, name, use))
    if use is Use.COVARIATE and not column.warning:
        notes.append(ordered_numbers(name, values))
    return _with_notes(column, *notes, note, _marks_as_levels(values, name, use))


def _without_blanks(values: pd.Categorical, name: str) -> tuple[pd.Categorical, str]:
    """Categories in which a blank label is missing, as blank text is, and the note."""
    labels = values.categories.tolist()
    is_blank = np.array([isinstance(x, str | bytes) and not x.strip() for x in labels], dtype=bool)
    if not is_blank.any():
        return values, ""
    rows = int(_level_counts(values.codes, len(labels))[is_blank].sum())
    note = f"{name!r} has a blank label in {counted(rows, 'row')}. It was read as missing."
    return values.set_categories(values.categories[~is_blank].tolist()), note if rows else ""


def _marks_as_levels(values: pd.Categorical, name: str, use: Use) -> str:
    """The note for a covariate with a level such as "NA", which may well be meant as one."""
    if use is Use.OUTCOME or not (found := marks(values.categories.tolist())):
        return ""
    found = [mark for mark in found if (values == mark).any()]
    return f"{name!r} has {listing(found)} as a level, and not as missing." if found else ""


def _stored_as_levels(values: pd.Categorical, name: str, use: Use) -> str:
    """The warning for a categorical that was probably meant as numbers, or has lost digits."""
    labels = values.categories
    if use is Use.CATEGORY and labels.inferred_type.startswith("mixed"):
        # Levels are what is wanted here, so a label that no row has does no harm.
        labels = values.remove_unused_categories().categories
    warning = mixed_categories(name, labels)
    if use in (Use.OUTCOME, Use.COVARIATE) and not warning and not are_one_apart(labels):
        warning = ordered_numbers(name, values)
    if use is not Use.OUTCOME and labels.inferred_type in ("floating", "mixed-integer-float"):
        floats = [label for label in labels.tolist() if isinstance(label, float)]
        dtype = labels.dtype.type if labels.dtype.kind == "f" else float
        warning = warning or rounded_identifiers(name, np.array(floats, dtype=dtype))
    return warning


def _spelt(value: object) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _text(series: pd.Series, name: str, use: Use) -> Column:
    try:
        codes, raw = pd.factorize(series)
    except TypeError as error:
        raise InputError(f"{name!r} holds lists or the like. Give it one value a row.") from error
    spelt = pd.Index(raw.astype(object).map(_spelt), dtype=object)
    trimmed, texts = pd.factorize(spelt.str.strip().str.normalize("NFC"), sort=True)
    # The code -1, for missing, picks the appended entry.
    codes = np.append(trimmed, -1)[codes]
    counts = _level_counts(codes, len(texts))

    notes = []
    if use is not Use.AS_GIVEN:
        numerals = read_numerals(texts, limits=use is Use.OUTCOME)
        if are_numbers(texts, numerals, use):
            refuse_ambiguous(name, texts, numerals)
            return _from_numerals(numerals, texts, codes, counts, name, use)
        if use is not Use.CATEGORY:
            refuse_unreadable(name, use, texts, numerals.unreadable, counts)
            notes.append(levels_of_quantity(name, texts, numerals))
    if len(texts) < len(raw):
        notes.append(f"Values of {name!r} that differ only in padding or encoding were merged.")
    categories = pd.Categorical.from_codes(codes, texts)
    if "" in texts:
        categories = categories.remove_categories("")
    categories, note = without_sas_label(categories, name, text_too=use is not Use.AS_GIVEN)
    notes += [note, _marks_as_levels(categories, name, use)]
    return _with_notes(Column(categories, categories.codes < 0, is_text=True), *notes)


def _from_numerals(
    numerals: Numerals, texts: pd.Index, codes: Array, counts: Array, name: str, use: Use
) -> Column:
    values = np.append(numerals.values, np.nan)[codes]
    kind = f"amounts in {numerals.currencies[0]}" if numerals.currencies else "numbers"
    note = f"{name!r} was text and was read as {kind}"
    if numerals.missing.any():
        rows = counted(int(counts[numerals.missing].sum()), "row")
        note += f", with {listing(texts[numerals.missing])} ({rows}) as missing"
    side = np.append(numerals.side, 0)[codes] if numerals.side.any() else None
    column = _numbers(values, np.isnan(values), name, use)
    return _with_notes(replace(column, side=side), note + ".")


def levels_of(column: Column) -> tuple[Array, list[Any]]:
    """Codes and levels of a complete column: in category order, else sorted."""
    if column.is_categorical:
        codes, levels = column.values.codes.astype(np.intp), column.values.categories.tolist()
    else:
        codes, distinct = pd.factorize(column.values, sort=True)
        levels = distinct.tolist()
    return codes, levels


def plain(level: object) -> Level:
    """A level as a bool, number or string, which a saved result can hold."""
    return level if isinstance(level, bool | int | float | str) else str(level)


def refuse_infinite(values: object, name: str) -> None:
    """Raise if an array of floats has an infinite value."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f" and np.isinf(values).any():
        raise InputError(
            f"{name!r} is infinite in {counted(int(np.isinf(values).sum()), 'row')}. Correct "
            "these values or the transform that makes them, or set them to missing."
        )
