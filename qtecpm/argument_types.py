"""The types of public arguments that several functions share."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from qtecpm.numerics.arrays import Array


class ConvertsToPandas(Protocol):
    """A polars frame or an Arrow table."""

    def to_pandas(self) -> pd.DataFrame: ...


class LazyFrame(Protocol):
    """A polars query."""

    def collect(self) -> ConvertsToPandas: ...


Data: TypeAlias = pd.DataFrame | ConvertsToPandas | LazyFrame | Mapping[str, ArrayLike] | Array
# One data set, or its multiple imputations.
DataOrImputations: TypeAlias = Data | Sequence[Data]
# A value of a treatment, or of a labelled outcome.
Label: TypeAlias = Hashable
OutcomeValues: TypeAlias = ArrayLike | Sequence[Label]
ColumnOrValues: TypeAlias = str | ArrayLike
KnownScores: TypeAlias = ColumnOrValues | Sequence[str] | Mapping[Label, ColumnOrValues]
DetectionLimit: TypeAlias = float | tuple[float | None, float | None]
OutcomeTransform: TypeAlias = (
    Literal["log"] | tuple[Callable[[Array], Array], Callable[[Array], Array]]
)
Namespace: TypeAlias = int | Mapping[str, object]
MissingRule: TypeAlias = Literal["drop", "raise"]
EngineName: TypeAlias = Literal["formulaic", "patsy"]
FilePath: TypeAlias = str | os.PathLike[str]
OneOrMore: TypeAlias = str | Sequence[str]
