"""The clusters and strata of ``cov_kwds``."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.data.columns import Column
from qtecpm.data.groups import code_clusters
from qtecpm.data.source import Source
from qtecpm.data.strata import code_strata
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.inference.sampling import Sampling
from qtecpm.phrases import listing

# A list this short holds names of columns, and not a value for each row.
_MOST_NAMES = 3


def _column(source: Source, given: Mapping[str, object], key: str) -> tuple[str, Column] | None:
    value = given.get(key)
    if isinstance(value, list | tuple) and 0 < len(value) <= _MOST_NAMES < len(source.frame):
        raise InputError(
            f"{key} takes one column, not {listing(value)}. To combine several, make a "
            "column with data.groupby([...]).ngroup()."
        )
    return None if value is None else source.argument(value, Use.CATEGORY, key)


@dataclass(frozen=True)
class SamplingColumns:
    """Named columns. A survey's ``whole`` has both on all rows, also those outside ``subset``."""

    clusters: tuple[str, Column] | None
    strata: tuple[str, Column] | None
    whole: "SamplingColumns | None" = None

    @classmethod
    def read(cls, source: Source, given: Mapping[str, object]) -> Self:
        """From ``cov_kwds``."""
        clusters, strata = _column(source, given, "groups"), _column(source, given, "strata")
        if strata is None:
            return cls(clusters, None)
        whole = source.whole()
        return cls(
            clusters, strata, cls(_column(whole, given, "groups"), _column(whole, given, "strata"))
        )

    @property
    def columns(self) -> list[tuple[str, Column]]:
        """Those that were given."""
        return [*filter(None, [self.clusters, self.strata])]

    def on(self, data: CodedData) -> Sampling:
        """How the sorted rows of an analysis were sampled."""
        whole, source = self.whole, data.specification.source
        sampling = Sampling(len(data.order), frequencies=data.sample.frequencies)
        if whole and whole.strata:
            picked = np.flatnonzero(data.rows.keep)[data.order]
            analysed = source.in_whole(picked)
            clusters = whole.clusters[1] if whole.clusters else None
            codes, strata, sizes = code_strata(
                *whole.strata, clusters, source.whole().counts, analysed
            )
            return replace(sampling, clusters=codes, strata=strata, stratum_sizes=sizes)
        if self.clusters:
            return replace(sampling, clusters=code_clusters(*data.sorted([self.clusters])[0]))
        return sampling
