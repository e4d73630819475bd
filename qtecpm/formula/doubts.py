"""Values that are used as they stand, but were probably meant otherwise. Nothing is recoded."""

import pandas as pd

from qtecpm.errors import listing
from qtecpm.formula.columns import Column


def doubts(name: str, column: Column) -> list[str]:
    """Warnings about one column on the complete rows, whatever its role."""
    if not column.is_categorical:
        return []
    labels = pd.Series(column.values.categories.astype(str))
    twins = labels[labels.str.casefold().duplicated(keep=False)]
    if twins.empty:
        return []
    return [
        f"{name!r} has labels that differ only in case: {listing(twins)}. They count as "
        f"different levels. If they are one, write data[{name!r}].str.lower()."
    ]
