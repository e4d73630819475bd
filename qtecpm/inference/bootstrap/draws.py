"""How often a replicate draws each row."""

import numpy as np

from qtecpm.effects.groups import Groups
from qtecpm.inference.sampling import Sampling
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.design_matrix import DesignMatrix, column_ranges

# Rows whose content agrees to this many digits are ordered by their other keys.
_CONTENT_DIGITS = 9


def _content(x: DesignMatrix) -> Array:
    """A number for each row that depends on all its entries, and not on their units."""
    least, greatest = column_ranges(x)
    return (x - least) @ ratio(np.sqrt(np.arange(x.shape[1]) + 2), greatest - least)


def _units(sample: Sample, groups: Groups) -> Array:
    """Number the rows by their content, so that no draw depends on their order or the control."""
    designs = [*sample.outcome_designs, *sample.weight_designs.values()]
    matrices = [sample.propensity_design, *(x for d in designs for x in d.as_if.values())]
    content = sum(map(_content, matrices))
    arm_sizes = np.bincount(sample.arms)[sample.arms]
    keys = [
        sample.counts,
        sample.arms,
        arm_sizes,
        sample.weights,
        np.round(content, _CONTENT_DIGITS),
        sample.codes + ~sample.has_outcome,
    ]
    keys += [] if sample.endings is None else [sample.endings]
    # The first key only breaks ties, so the choice of the control moves nothing else.
    keys[:0] = [sample.compliance.received] if sample.compliance else []
    continuous = [x.values for x in (*groups.modifiers, sample.dose) if x]
    return np.argsort(np.lexsort([*groups.subgroups, *continuous, *keys]))


def _numbered_within_strata(units: Array, sampling: Sampling) -> Array:
    """Renumber each row's unit, leaving room in each stratum for its units without rows."""
    strata, sizes = sampling.strata, sampling.stratum_sizes
    if strata is None or sizes is None:
        return units
    if sampling.clusters is None:
        strata = strata[np.argsort(units)]
    order, present = np.argsort(strata, kind="stable"), np.bincount(strata)
    absent_before = np.cumsum(sizes - present) - (sizes - present)
    return (np.argsort(order) + absent_before[strata])[units]


class Draws:
    """Rows or whole clusters are drawn, within their strata.

    In a stratum of n units, n - 1 are drawn and count n / (n - 1) times each (Rao and Wu, 1988).
    """

    def __init__(self, sample: Sample, groups: Groups, sampling: Sampling) -> None:
        self._sampling = sampling
        self._units = _units(sample, groups) if sampling.clusters is None else sampling.clusters
        if not sampling.has_copies:
            self._units = _numbered_within_strata(self._units, sampling)

    def multipliers(self, rng: np.random.Generator) -> Array:
        """What each row's weight is multiplied by."""
        if self._sampling.has_copies:
            return self._of_copies(rng)
        sizes = self._sampling.stratum_sizes
        if sizes is None:
            count = self._units.max() + 1
            return np.bincount(rng.integers(count, size=count), minlength=count)[self._units]
        starts = np.cumsum(sizes) - sizes
        drawn = np.repeat(starts, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        counts = np.bincount(drawn, minlength=sizes.sum())
        return (counts * np.repeat(sizes / (sizes - 1), sizes))[self._units]

    def _of_copies(self, rng: np.random.Generator) -> Array:
        """The draws of each row's copies are multinomial, however many those are."""
        copies, strata, sizes = (
            self._sampling.copies,
            self._sampling.strata,
            self._sampling.stratum_sizes,
        )
        if strata is None or sizes is None:
            return (
                rng.multinomial(copies.sum(), copies[np.argsort(self._units)] / copies.sum())[
                    self._units
                ]
                / copies
            )
        drawn, order = np.empty(len(copies)), np.lexsort([self._units, strata])
        for rows, size in zip(
            np.split(order, np.cumsum(np.bincount(strata))[:-1]), sizes, strict=True
        ):
            # The last share is that of the stratum's units outside the analysis.
            counts = rng.multinomial(size - 1, np.append(copies[rows] / size, 0))
            drawn[rows] = counts[:-1] * (size / (size - 1))
        return drawn / copies
