"""Values that are used as they stand, but were probably meant otherwise. Nothing is recoded."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qtecpm.data.advice import as_text
from qtecpm.data.columns import Column, levels_of
from qtecpm.data.missing_codes import LONG_CODES, missing_codes, outsized_code
from qtecpm.data.missing_labels import (
    marks,
    no_identifiers,
    non_answers,
    possibly_missing,
    undecided,
)
from qtecpm.data.order import check_order
from qtecpm.data.outcome import OutcomeScale
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, short

_NUMERAL = re.compile(r"\s*[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?\s*")
# In "AA", "Aa" and "aa" the case is the meaning.
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")
# A soft hyphen, zero-width spaces and marks, and a byte-order mark left by joining files.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_MOST_SHOWN = 3
# What the levels of a column are, by the argument that gave it.
_GROUPINGS = {"by": "subgroup", "subgroups": "subgroup", "groups": "cluster", "strata": "stratum"}


def column_warnings(name: str, column: Column) -> list[str]:
    """Warnings about one column on the complete rows, whatever its role."""
    if column.missing.any():
        column = column.take(~column.missing)
    found = [column.warning]
    if column.is_categorical:
        found += _about_categories(name, column)
    elif column.values.dtype.kind != "b":
        # A value at a detection limit, such as ">999", is a measurement.
        values = column.values if column.side is None else column.values[column.side == 0]
        parts = values.T if values.ndim > 1 else [values]
        for part in parts:
            found.append(_about_codes(name, part, missing_codes(part)))
    if column.argument in _GROUPINGS and not any(found):
        found.append(_about_grouping(name, column))
    return list(filter(None, found))


def check_scale(name: str, outcome: Column) -> list[str]:
    """Warnings about a labelled outcome, whose every level counts as a step of its scale."""
    if not outcome.is_categorical:
        return []
    levels = outcome.values.categories.tolist()
    used = outcome.values.remove_unused_categories().categories.tolist()
    unranked = non_answers(used)
    answers = [position for position, label in enumerate(used) if label not in unranked]
    between = undecided(used[answers[0] : answers[-1]]) if answers else []
    found = check_order(name, levels)
    if unranked := [label for label in unranked if label not in between]:
        rows = counted(int(outcome.values.isin(unranked).sum()), "row")
        found.append(
            f"The outcome {name!r} has {listing(unranked)} in {rows}, ranked as a step of its "
            f"scale. If that means missing, write data[{name!r}].cat.remove_categories("
            f"{unranked!r}). If it is a real step, give it another name."
        )
    return found


def _about_grouping(name: str, column: Column) -> str:
    """A mark for missing among subgroups, clusters or strata."""
    codes, levels = levels_of(column)
    sizes = np.bincount(codes, minlength=len(levels))
    # A subgroup such as "Unknown" is shown by name, but nothing shows the sampling units.
    found: list[Any] = marks(levels)
    if (kind := _GROUPINGS[column.argument]) != "subgroup":
        found = [*no_identifiers(levels), *outsized_code(levels, sizes)]
    if not found:
        return ""
    rows = counted(int(sizes[[levels.index(label) for label in found]].sum()), "row")
    return (
        f"{name!r} has {listing(found)} in {rows}, which counts as one {kind}. If that means "
        f"missing, fill it in or set it to NaN. If it is a real {kind}, give it another name."
    )


def except_at_limits(messages: list[str], outcome: Column, scale: OutcomeScale) -> list[str]:
    """The warnings, without one that takes the outcome's detection limit for a missing code."""
    limits = [x for x in (scale.lower_limit, scale.upper_limit) if x is not None]
    if not messages or not limits:
        return list(messages)
    stale = column_warnings(scale.name, outcome)
    measured = replace(outcome, missing=np.isin(outcome.values, limits))
    return [*column_warnings(scale.name, measured), *(x for x in messages if x not in stale)]


def _about_codes(name: str, values: Array, codes: list[float]) -> str:
    if not codes:
        return ""
    is_code = np.isin(values, codes)
    others = values[~is_code & ~np.isnan(values)]
    beside = "are words"
    if len(others):
        beside = f"run from {others.min():.6g} to {others.max():.6g}"
    return (
        f"{name!r} has {listing(map(short, codes), quote=False)} in "
        f"{counted(int(is_code.sum()), 'row')}, while its other values {beside}. That looks like "
        "a code for missing, and was used as it stands. If it is one, set it to NaN, as with "
        "na_values when reading the file."
    )


def _about_categories(name: str, column: Column) -> list[str]:
    categories, codes = column.values.categories, column.values.codes
    if categories.dtype.kind in "iuf":
        values = categories.to_numpy()[codes]
        return [_about_codes(name, values, missing_codes(values))]
    labels = list(dict.fromkeys(map(str, categories.tolist())))
    found = [_about_case(name, labels), _about_padding(name, labels)]
    numbers = {x: float(x.replace(",", ".")) for x in filter(_NUMERAL.fullmatch, labels)}
    if not numbers:
        return found
    values = np.array([numbers.get(str(label), np.nan) for label in categories.tolist()])[codes]
    words = [label for label in labels if label not in numbers]
    if len(words) > 1 and LONG_CODES.issuperset(numbers.values()):
        coded = sorted(set(numbers.values()))
    else:
        coded = missing_codes(values[~np.isnan(values)])
    return [*found, _about_codes(name, values, coded), _about_words(name, words, len(numbers))]


def _twins(labels: list[str], key: Callable[[str], str]) -> list[list[str]]:
    """The sets of labels that have the same key."""
    if len(set(map(key, labels))) == len(labels):
        return []
    alike = defaultdict(list)
    for label in labels:
        alike[key(label)].append(label)
    return [twins for twins in alike.values() if len(twins) > 1]


def _unpadded(label: str) -> str:
    if not label.isascii():
        label = unicodedata.normalize("NFKC", _INVISIBLE.sub("", label))
    return " ".join(label.split())


def _about_case(name: str, labels: list[str]) -> str:
    sets = _twins(list(dict.fromkeys(map(_unpadded, labels))), str.casefold)
    twins = [x for alike in sets if not _GENOTYPE.fullmatch(alike[0].casefold()) for x in alike]
    if not twins:
        return ""
    return (
        f"{name!r} has labels that differ only in case: {listing(twins)}. They count as "
        f"different levels. If they are one, write {as_text(name)}.str.lower()."
    )


def _about_padding(name: str, labels: list[str]) -> str:
    """Text is trimmed when it is read, but only at its ends, and a categorical not at all."""
    sets = _twins(labels, _unpadded)
    if not sets:
        return ""
    way = ".str.strip()"
    if any(len({label.strip() for label in alike}) > 1 for alike in sets):
        spellings = {x: alike[0] for alike in sets[:_MOST_SHOWN] for x in alike[1:]}
        way = f".replace({spellings!a})"
    return (
        f"{name!r} has labels that differ only in padding or encoding: "
        f"{listing(label for alike in sets for label in alike)}. They count as different levels. "
        f"If they are one, spell them alike, as with {as_text(name)}{way}."
    )


def _about_words(name: str, words: list[str], numbers: int) -> str:
    """Words for missing, in a scale whose other labels are mostly numbers."""
    codes = possibly_missing(words)
    if not codes or numbers < max(len(words) - len(codes), 2):
        return ""
    return (
        f"{name!r} has {listing(codes)} among numbers, so each value counts as a level of its "
        f"own. If that means missing, set it to NaN, as with na_values={codes!r} when reading "
        "the file. If it is a real level, give it another name."
    )
