"""A survey's strata, and the sampling units in them."""

from typing import NamedTuple

import numpy as np

from qtecpm.data.columns import Column, levels_of
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import tally
from qtecpm.phrases import listing, short


class Strata(NamedTuple):
    """Each analysed row's cluster, if there are any; each unit's stratum; each stratum's size."""

    clusters: Array | None
    of_units: Array
    sizes: Array


def code_strata(
    name: str, strata: Column, clusters: Column | None, counts: Array, analysed: Array
) -> Strata:
    """The columns and ``counts`` have all the data's rows, and ``analysed`` picks those in use.

    A unit that has no row in use was still sampled, so it counts in its stratum's size. Without
    ``clusters`` each row is a unit. A cluster's label need be unique only within its stratum.
    """
    known = ~strata.missing if clusters is None else ~(strata.missing | clusters.missing)
    known = known & (counts > 0)
    stratum, labels = levels_of(strata.take(known))
    rows = (np.cumsum(known) - 1)[analysed]
    if clusters is None:
        codes, of_units = None, stratum[rows]
        # A subset of labels may repeat a row.
        sizes = np.maximum(
            tally(stratum, counts[known]), tally(of_units, counts[analysed], len(labels))
        )
    else:
        cluster, names = levels_of(clusters.take(known))
        pairs = stratum * len(names) + cluster
        present, codes = np.unique(pairs[rows], return_inverse=True)
        of_units, sizes = present // len(names), np.bincount(np.unique(pairs) // len(names))

    used, of_units = np.unique(of_units, return_inverse=True)
    lonely = [f"{name}={short(labels[h])}" for h in used[sizes[used] == 1]]
    if lonely:
        unit = "row" if clusters is None else "cluster"
        raise InputError(
            f"A stratum needs two or more sampling units, but there is only one {unit} in "
            f"{listing(lonely, quote=False)}. Merge each such stratum with a similar one. If you "
            "filtered the data, pass all its rows and choose among them with subset. Rows that "
            "lack their stratum or cluster do not count."
        )
    return Strata(codes, of_units, sizes[used])
