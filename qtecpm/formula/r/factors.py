"""R's functions that make and convert factors. Their levels are text, as in R."""

import warnings
from numbers import Real

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.errors import InputError
from qtecpm.formula.r.values import (
    Numbers,
    State,
    Vector,
    is_factor,
    kind_of,
    label,
    numeric,
    positions,
)
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal


def factor_from_codes(codes: Array, labels: list[str], ordered: bool) -> pd.Series:
    """A factor in which equal labels are one level. The code -1 is missing."""
    merged, levels = pd.factorize(np.array(labels, dtype=object))
    categories = pd.Index(levels, dtype=object)
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], categories, ordered))


def _levels(x: Vector) -> list[object]:
    """The values that occur. R sorts text by the locale, in which case usually comes last."""
    values = pd.Series(x).dropna()
    if is_factor(values):
        return values.cat.remove_unused_categories().cat.categories.tolist()
    if kind_of(values) == "text":
        return sorted(
            values.unique(), key=lambda text: (str(text).casefold(), str(text).swapcase())
        )
    return np.unique(values).tolist()


def _refuse_unseen(x: Vector, unseen: Array, levels: list[object]) -> None:
    if unseen.any():
        raise InputError(
            f"it has levels that the model was not fitted with: "
            f"{listing(pd.unique(np.asarray(x, dtype=object)[unseen]))}. It knows "
            f"{listing(levels, 12)}"
        )


def factor(
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    exclude: Vector | None = np.nan,
    ordered: bool | None = None,
    *,
    state: State,
) -> pd.Series:
    """Categories. Values that ``levels`` leaves out are missing."""
    if exclude is None:
        exclude = []
    if "levels" not in state:
        listed = _levels(x) if levels is None else np.ravel(levels).tolist()
        if levels is None and pd.isna(x).any():
            listed.append(np.nan)
        excluded = positions(np.array(listed, dtype=object), exclude)
        state["levels"] = [level for level, i in zip(listed, excluded, strict=True) if i < 0]
    listed = state["levels"]
    codes = positions(x, listed)
    if levels is None:
        is_excluded = positions(x, exclude) >= 0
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
    return factor_from_codes(codes, names, bool(ordered))


def as_factor(x: Vector, *, state: State) -> pd.Series:
    """Categories, where a factor keeps its unused levels."""
    return factor(x, x.dtype.categories if is_factor(x) else None, state=state)


def ordered(
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    exclude: Vector | None = np.nan,
    *,
    state: State,
) -> pd.Series:
    """Ordered categories."""
    return factor(x, levels, labels, exclude, ordered=True, state=state)


def drop_levels(x: Vector, exclude: Vector | None = np.nan, *, state: State) -> pd.Series:
    """The categories that occur."""
    return factor(x, exclude=exclude, state=state)


def add_na(x: Vector, ifany: bool = False, *, state: State) -> pd.Series:
    """Categories, with a level "NA" for the missing values.

    Without any it gets no level whatever ``ifany`` is, as R's models drop a level without rows.
    """
    return factor(x, exclude=None, state=state)


def relevel(x: Vector, ref: object, *, state: State) -> pd.Series:
    """Make one level the reference. A number is a position among the levels, from one."""
    if not is_factor(x) and kind_of(x) != "text":
        raise InputError("it needs categories: write relevel(factor(x), ref='...')")
    categories = as_factor(x, state=state)
    levels = categories.cat.categories.tolist()
    position = positions(pd.Series([ref], dtype="category"), levels)[0]
    if isinstance(ref, Real) and not isinstance(ref, bool):
        position = int(float(ref)) - 1 if 1 <= float(ref) <= len(levels) else -1
    if position < 0:
        raise InputError(
            f"ref={literal(ref)} is not among the levels {listing(levels, 12)}. Give a label "
            "in quotes"
        )
    return categories.cat.reorder_categories([levels.pop(position), *levels], ordered=False)


def interaction(
    *factors: Vector, drop: bool = False, sep: str = ".", lex_order: bool = False, state: State
) -> pd.Series:
    """One level for each combination. The first factor changes fastest."""
    parts = [as_factor(x, state=state.part(str(i))) for i, x in enumerate(factors)]
    if np.prod([float(len(x.cat.categories)) for x in parts]) > limits.DENSE_COLUMNS**2:
        raise InputError("it has far more combinations than the limits allow columns")
    codes, labels = parts[0].cat.codes.to_numpy(np.intp), parts[0].cat.categories.tolist()
    for part in parts[1:]:
        part_codes, names = part.cat.codes.to_numpy(np.intp), part.cat.categories
        joined = codes * len(names) + part_codes if lex_order else codes + part_codes * len(labels)
        codes = np.where((codes < 0) | (part_codes < 0), -1, joined)
        table = np.array([[f"{old}{sep}{new}" for new in names] for old in labels], dtype=object)
        labels = table.ravel("C" if lex_order else "F").tolist()
    result = factor_from_codes(codes, labels, False)
    return factor(result, state=state.part("used")) if drop else result


def as_character(x: Vector) -> pd.Series | str:
    """Each value as text."""
    if not np.ndim(x):
        return label(x)
    codes, values = pd.factorize(pd.Series(x))
    texts = np.array([*map(label, values), np.nan], dtype=object)
    return pd.Series(texts[codes], dtype=object)


def as_numeric(x: Vector) -> Numbers:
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


def as_integer(x: Vector) -> Numbers:
    """Numbers, cut towards zero."""
    return np.trunc(as_numeric(x))
