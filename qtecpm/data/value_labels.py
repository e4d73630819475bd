"""Numbers that became categories, because a file gave labels to some of their values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import numpy as np
import pandas as pd

from qtecpm.data.text import FEW_LEVELS
from qtecpm.errors import QtecpmError
from qtecpm.phrases import counted, listing

_ADVICE = (
    "If it comes from Stata, read the file with convert_categoricals=False, then set any codes "
    "for missing to NaN."
)
# Labels that belong in a short scale or among doses, as in 0, 1, 2+ and placebo, 10, 20.
_PART_OF_SCALE = re.compile(
    r"(?i)\d+ ?(?:\+|or more)|(?:[<>]=?|[≤≥]) ?\d+|placebo|control|sham|vehicle|none"
)


def _numbers_and_labels(categories: pd.Index) -> tuple[list[Real], list[str]]:
    """The categories that are stored as numbers, and those that are text beside them."""
    if categories.dtype.kind in "iuf":
        return categories.tolist(), []
    if not categories.inferred_type.startswith("mixed"):
        return [], []
    numbers = [x for x in categories if isinstance(x, Real) and not isinstance(x, bool)]
    return numbers, [x for x in categories if isinstance(x, str)]


def mixed_categories(name: str, categories: pd.Index) -> str:
    """The message for a categorical of numbers with a few labels, else nothing."""
    numbers, labels = _numbers_and_labels(categories)
    if not labels or len(numbers) < max(len(labels), 2):
        return ""
    if len(categories) <= FEW_LEVELS and all(map(_PART_OF_SCALE.fullmatch, labels)):
        return ""
    return (
        f"{name!r} is a categorical that mixes {counted(len(numbers), 'number')} with labels: "
        f"{listing(labels)}. Its numbers count as levels, not in their units. {_ADVICE}"
    )


def ordered_numbers(name: str, values: pd.Categorical) -> str:
    """The message for an ordered categorical of many numbers, else nothing.

    read_stata makes these too, when no row has the value that is labelled.
    """
    categories = values.categories
    if not values.ordered or len(categories) <= FEW_LEVELS:
        return ""
    numbers, labels = _numbers_and_labels(categories)
    if not numbers or labels:
        return ""
    return (
        f"{name!r} is an ordered categorical of {counted(len(numbers), 'number')}. They count as "
        f"levels, not in their units. For numbers, write data[{name!r}].astype(float). {_ADVICE}"
    )


def are_one_apart(categories: pd.Index) -> bool:
    """Whether the categories are numbers such as 0, 1, 2, which may well be meant as a scale."""
    numbers, _ = _numbers_and_labels(categories)
    return bool((np.diff(np.array(numbers, dtype=float)) == 1).all())


@contextmanager
def blaming_value_labels(frame: pd.DataFrame) -> Iterator[None]:
    """Add the likely cause to an error about such a column, as no warning will follow it."""
    try:
        yield
    except QtecpmError as error:
        message = str(error)
        for name, dtype in frame.dtypes.items():
            named = re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", message)
            if named and isinstance(dtype, pd.CategoricalDtype) and _ADVICE not in message:
                message = f"{message} {mixed_categories(str(name), dtype.categories)}".rstrip()
        error.args = (message,)
        raise
