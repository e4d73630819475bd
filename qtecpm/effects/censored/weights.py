"""The inverse probability of censoring weights W of one arm's rows."""

from typing import NamedTuple

import numpy as np

from qtecpm.effects.censored.blocks import LEAST_CHANCE, Survivals, edges_at
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array


class WeightsAt(NamedTuple):
    """W after some times, and which rows are ``followed`` beyond them. Each is (times, rows).

    For those rows, ``falls`` is W's derivative in the edge, and minus that in the linear predictor.
    """

    values: Array
    falls: Array
    followed: Array


class CensoringWeights:
    """``g`` is the CPM of the time of censoring, and ``rows`` those of the arm in one group.

    ``final`` is W from a row's own time on: 1 / G(Y⁻) after any event, and 0 after censoring. It
    rests on the model's edge ``own_edges``, and ``final_falls`` is its derivative in that.
    """

    def __init__(self, g: LocationShift, sample: Sample, rows: Array) -> None:
        assert sample.endings is not None
        self.g, self.rows, self.codes = g, rows, sample.codes[rows]
        self.is_event = sample.endings[rows] == Ending.EVENT
        self.own_edges = edges_at(g, self.codes - 1)
        distances = g.edges[self.own_edges] - g.eta[rows]
        chances = np.maximum(1 - g.link.cdf(distances), LEAST_CHANCE)
        self.final = (sample.endings[rows] != Ending.CENSORED) / chances
        self.final_falls = g.link.pdf(distances) * self.final**2

    def after(self, at: Array, part: slice = slice(None), with_falls: bool = False) -> WeightsAt:
        """For some of the rows, at ascending support indices."""
        followed = self.codes[part] > at[:, None]
        values, falls = np.empty(followed.shape), np.zeros(followed.shape if with_falls else 0)
        values[:] = self.final[part]
        # The rows are sorted by time, so none is followed beyond the last one's.
        some = slice(at.searchsorted(self.codes[part][-1]))
        chances, densities = Survivals.of(self.g, at[some], self.rows[part], with_falls)
        np.divide(1, chances, out=values[some], where=followed[some])
        if with_falls:
            np.multiply(densities, values[some] ** 2, out=falls[some], where=followed[some])
        return WeightsAt(values, falls, followed)
