"""R's functions that make and convert factors. Their levels are text, as in R."""

import warnings
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.formula.r.values import (
    Learnt,
    count,
    is_factor,
    kind_of,
    known,
    label,
    numeric,
    positions,
)
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing

_MOST_DIGITS = 12


def _from_codes(codes: Array, labels: list[str], ordered: bool) -> pd.Series:
    """A factor in which equal labels are one level. The code -1 is missing."""
    merged, levels = pd.factorize(np.array(labels, dtype=object))
    categories = pd.Index(levels, dtype=object)
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], categories, ordered))


def _levels(x: Any) -> list[Any]:
    """The values that occur. R sorts text by the locale, in which case usually comes last."""
    values = pd.Series(x).dropna()
    if is_factor(values):
        return values.cat.remove_unused_categories().cat.categories.tolist()
    if kind_of(values) == "text":
        return sorted(
            values.unique(), key=lambda text: (str(text).casefold(), str(text).swapcase())
        )
    return np.unique(values).tolist()


def _refuse_unseen(x: Any, unseen: Array, levels: list[Any]) -> None:
    if unseen.any():
        raise InputError(
            f"it has levels that the model was not fitted with: "
            f"{listing(pd.unique(np.asarray(x, dtype=object)[unseen]))}. It knows "
            f"{listing(levels, 12)}"
        )


def factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = np.nan,
    ordered: bool | None = None,
    *,
    learnt: Learnt,
) -> pd.Series:
    """Categories. Values that ``levels`` leaves out are missing."""
    if "levels" not in learnt:
        listed = _levels(x) if levels is None else np.ravel(levels).tolist()
        if levels is None and pd.isna(x).any():
            listed.append(np.nan)
        excluded = positions(np.array(listed, dtype=object), [] if exclude is None else exclude)
        learnt["levels"] = [level for level, i in zip(listed, excluded, strict=True) if i < 0]
    listed = learnt["levels"]
    codes = positions(x, listed)
    if levels is None:
        is_excluded = positions(x, [] if exclude is None else exclude) >= 0
        _refuse_unseen(x, (codes < 0) & ~is_excluded & ~np.asarray(pd.isna(x)), listed)

    names = ["NA" if pd.isna(level) else label(level) for level in listed]
    if labels is not None:
        names = [label(name) for name in np.ravel(labels).tolist()]
        if len(names) == 1 and len(listed) > 1:
            names = [f"{names[0]}{i + 1}" for i in range(len(listed))]
        if len(names) != len(listed):
            raise InputError(
                f"it has {len(names)} labels for the levels {listing(listed, 12)}. Give one "
                "for each, or list the levels too"
            )
    if ordered is None:
        ordered = is_factor(x) and x.dtype.ordered
    return _from_codes(codes, names, bool(ordered))


def as_factor(x: Any, *, learnt: Learnt) -> pd.Series:
    """Categories, where a factor keeps its unused levels."""
    return factor(x, x.dtype.categories if is_factor(x) else None, learnt=learnt)


def ordered(x: Any, levels: Any = None, labels: Any = None, *, learnt: Learnt) -> pd.Series:
    """Ordered categories."""
    return factor(x, levels, labels, ordered=True, learnt=learnt)


def add_na(x: Any, ifany: bool = False, *, learnt: Learnt) -> pd.Series:
    """Categories, with a level "NA" for the missing values."""
    return factor(x, exclude=None, learnt=learnt)


def relevel(x: Any, ref: Any, *, learnt: Learnt) -> pd.Series:
    """Make one level the reference. A number is a position among the levels, from one."""
    if not is_factor(x) and kind_of(x) != "text":
        raise InputError("it needs categories: write relevel(factor(x), ref='...')")
    x = as_factor(x, learnt=learnt)
    levels = x.cat.categories.tolist()
    position = positions(pd.Series([ref], dtype="category"), levels)[0]
    if isinstance(ref, Real) and not isinstance(ref, bool):
        position = int(float(ref)) - 1 if 1 <= float(ref) <= len(levels) else -1
    if position < 0:
        raise InputError(
            f"ref={ref!r} is not among the levels {listing(levels, 12)}. Give a label in quotes"
        )
    return x.cat.reorder_categories([levels.pop(position), *levels], ordered=False)


def interaction(
    *factors: Any, drop: bool = False, sep: str = ".", lex_order: bool = False, learnt: Learnt
) -> pd.Series:
    """One level for each combination. The first factor changes fastest."""
    parts = [as_factor(x, learnt=learnt.setdefault(str(i), {})) for i, x in enumerate(factors)]
    if np.prod([float(len(x.cat.categories)) for x in parts]) > limits.DESIGN_COLUMNS**2:
        raise InputError("it has far more combinations than the limits allow columns")
    codes, labels = parts[0].cat.codes.to_numpy(np.intp), parts[0].cat.categories.tolist()
    for part in parts[1:]:
        more, names = part.cat.codes.to_numpy(np.intp), part.cat.categories
        joined = codes * len(names) + more if lex_order else codes + more * len(labels)
        codes = np.where((codes < 0) | (more < 0), -1, joined)
        table = np.array([[f"{old}{sep}{new}" for new in names] for old in labels], dtype=object)
        labels = table.ravel("C" if lex_order else "F").tolist()
    result = _from_codes(codes, labels, False)
    return factor(result, learnt=learnt.setdefault("used", {})) if drop else result


def _even_breaks(x: Array, intervals: int) -> Array:
    """Equal widths, with the ends moved out by a thousandth of the range."""
    if not len(x) or not 0 < np.ptp(x) < np.inf:
        raise InputError("its variable has no finite range to divide. Give the breaks")
    breaks = np.linspace(x.min(), x.max(), intervals + 1)
    breaks[[0, -1]] += np.ptp(x) / 1000 * np.array([-1, 1])
    return breaks


def _interval_labels(breaks: Array, right: bool, closed: bool, least_digits: int) -> list[str]:
    for digits in range(least_digits, max(least_digits, _MOST_DIGITS) + 1):
        ends = [f"{end:z.{digits}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    else:
        return [f"Range_{i}" for i in range(1, len(breaks))]
    opening, closing = "(]" if right else "[)"
    labels = [f"{opening}{low},{high}{closing}" for low, high in pairwise(ends)]
    if closed and right:
        labels[0] = f"[{labels[0][1:]}"
    elif closed:
        labels[-1] = f"{labels[-1][:-1]}]"
    return labels


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    learnt: Learnt,
) -> pd.Series:
    """The interval that each value is in. Outside the breaks it is missing."""
    values, given = np.asarray(numeric(x)), np.ravel(numeric(breaks))
    if "breaks" not in learnt:
        learnt["breaks"] = np.sort(known(given))
        if len(given) == 1:
            learnt["breaks"] = _even_breaks(known(values), count("breaks", given[0], 2))
    ends = learnt["breaks"]
    if len(np.unique(ends)) < len(ends):
        raise InputError(f"its breaks repeat: {listing(ends.tolist(), 12)}. Give each once")
    codes = ends.searchsorted(values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == ends[0]], codes[values == ends[-1]] = 0, len(ends) - 2
    codes[codes > len(ends) - 2] = -1
    if labels is False:
        return pd.Series(codes + 1).where(codes >= 0)
    names = _interval_labels(ends, right, include_lowest, int(dig_lab))
    if labels is not None:
        if np.size(labels) != len(names):
            raise InputError(f"it has {np.size(labels)} labels for {len(names)} intervals")
        names = [label(name) for name in np.ravel(labels).tolist()]
    return _from_codes(codes, names, bool(ordered_result))


def as_character(x: Any) -> Any:
    """Each value as text."""
    if not np.ndim(x):
        return label(x)
    codes, values = pd.factorize(pd.Series(x))
    texts = np.array([*map(label, values), np.nan], dtype=object)
    return pd.Series(texts[codes], dtype=object)


def as_numeric(x: Any) -> Any:
    """Numbers. A factor gives each level's position from one, and not its label."""
    if is_factor(x):
        return (x.cat.codes + 1.0).where(x.notna())
    if not np.ndim(x) or kind_of(x) != "text":
        return numeric(x)
    text = pd.Series(x, dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    unread = text[numbers.isna() & text.notna()].unique()
    if len(unread) and numbers.isna().all():
        raise InputError(
            f"its text is not numbers: {listing(unread)}. Amounts such as '$1,005' are read "
            "without as.numeric. For the number of each category, write "
            "as.numeric(factor(x, levels=c(...)))"
        )
    if len(unread):
        warnings.warn(f"text that is no number counts as missing: {listing(unread)}", stacklevel=1)
    return numbers


def as_integer(x: Any) -> Any:
    """Numbers, cut towards zero."""
    return np.trunc(as_numeric(x))
