"""How the rows were sampled: in clusters or singly, and within strata or not."""

from dataclasses import dataclass

import numpy as np

from qtecpm.numerics.arrays import Array, membership_of
from qtecpm.numerics.repeated import ones


@dataclass(frozen=True)
class Sampling:
    """A *unit* is a cluster if there are ``clusters``, and else one of the sorted ``rows``.

    ``clusters``, (n,), numbers each row's unit. ``strata`` numbers each unit's stratum.
    ``stratum_sizes`` counts each stratum's units, with those that have no row in the analysis.
    With ``frequencies``, a row stands for so many equal ones, which are all in its cluster.
    """

    rows: int
    clusters: Array | None = None
    strata: Array | None = None
    stratum_sizes: Array | None = None
    frequencies: Array | None = None

    @property
    def has_copies(self) -> bool:
        """Whether a unit may stand for several."""
        return self.frequencies is not None and self.clusters is None

    @property
    def copies(self) -> Array:
        """How many independent units each stands for."""
        return np.asarray(self.frequencies) if self.has_copies else ones(self.units)

    @property
    def units(self) -> int:
        """How many have rows in the analysis."""
        return self.rows if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def df(self) -> float:
        """Units less strata. Independent rows without strata get the normal distribution."""
        if self.stratum_sizes is not None:
            return float((self.stratum_sizes - 1).sum())
        return np.inf if self.clusters is None else self.units - 1.0

    def arms_in_clusters(self, arms: Array) -> Array:
        """How many arms each cluster has rows in."""
        assert self.clusters is not None
        count = int(arms.max()) + 1
        return np.bincount(np.unique(self.clusters * count + arms) // count)


def totals_by(codes: Array, values: Array) -> tuple[Array, Array]:
    """The codes that occur, and for each the sum of its rows of ``values``, which is (n, k)."""
    present, local = np.unique(codes, return_inverse=True)
    return present, membership_of(local) @ values
