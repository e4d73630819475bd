"""The bounds on an arm's curve under Tan's (2006) marginal sensitivity model.

An unmeasured confounder may change anyone's odds of being in the arm by a factor of up to Γ. For
those who are not in it, the chance of an outcome up to t is then at most rho(m) with λ = Γ, and at
least rho(m) with λ = 1 / Γ, where

    rho(m) = λ m               on the *low* branch, where m < 1 / (1 + λ)
             1 - (1 - m) / λ   elsewhere

Dorn, Guo and Kallus's (2025) estimator for a binary outcome, taken at every t, is

    F_λ(t[j]) = F(t[j]) + Σᵢ oᵢ {rho(m) - m} + Σᵢ rᵢ {rho'(m) - 1} (I - m)

with F the AIPW curve, and m and I at [j, i]. o is u for the rows in the other arm. r is the part
of v by which a row stands for those rows: v less the part s by which it stands for its own arm.
``effects/__init__.py`` has the rest of the notation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtecpm.effects.weights import ArmWeights
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.kernel_sum import Kernel
from qtecpm.numerics.one_sided_sum import Sources, sum_above


class HiddenPart:
    """What all the envelopes of one arm in one group share. Arrays run over its members."""

    def __init__(self, weights: ArmWeights, models: WorkingModels) -> None:
        m, rows = models.conditionals[weights.arm], weights.members.rows()
        assert isinstance(m, LocationShift)
        self.weights, self.m, self.eta = weights, m, m.eta[rows]
        self.order = np.argsort(self.eta)
        # The first support index at or past each of the model's edges.
        self.first_at_edge = m.place.searchsorted(np.arange(len(m.edges) + 1))
        self.o = np.where(weights.in_arm, 0, weights.averaging)
        for_own_arm = np.where(weights.seen, weights.averaging, 0)
        for model in models.weight_models[1:]:
            for_own_arm *= model.factor(weights.arm, rows)
        # ``clip`` may leave less than that.
        self.s = np.minimum(for_own_arm, weights.ipw)
        self.r = weights.ipw - self.s
        # The rows by their linear predictor, with their weights for m.
        self.modelled = Sources(self.eta[self.order], (self.o - self.r)[self.order])
        # The AIPW curve's part for the other arm's rows: Σ r I + Σ (o - r) m, (J,).
        self.curve = weights.cdf_of(self.r, len(m.place))
        self.curve += m.sum_over_rows(rows, self.o - self.r)


class Change(NamedTuple):
    """What an envelope adds to some members' terms in an estimate."""

    # o {rho(m) - m} + r {rho'(m) - 1} (I - m)
    own: Array
    # {rho'(m) - 1} (I - m), which is the derivative of ``own`` in r.
    residuals: Array


@dataclass(frozen=True)
class Envelope:
    """F_λ for λ = ``factor``. Row i is on the low branch wherever eta[i] exceeds ``kinks``."""

    part: HiddenPart
    factor: float

    @cached_property
    def _kink(self) -> float:
        return float(self.part.m.link.ppf(np.array(1 / (1 + self.factor))))

    @cached_property
    def kinks(self) -> Array:
        """One for each of the model's edges."""
        return self.part.m.edges - self._kink

    @cached_property
    def _leaves_low(self) -> Array:
        """Each member's first support index that is not on the low branch."""
        part = self.part
        edges = np.empty(len(part.eta), dtype=np.intp)
        # There are fewer kinks than rows, so those are looked up.
        passed = part.modelled.points.searchsorted(self.kinks, "right")
        edges[part.order] = np.cumsum(np.bincount(passed, minlength=len(edges) + 1))[:-1]
        return part.first_at_edge[edges]

    def low_sum_over_rows(self, kernel: Kernel) -> Array:
        """For each cut, Σᵢ (oᵢ - rᵢ) kernel(cut - eta[i]) over the rows on the low branch."""
        return sum_above(lambda x: kernel(x + self._kink), self.kinks[1:-1], self.part.modelled)

    def low_sum_over_cuts(self, kernel: Kernel, weights: Array) -> Array:
        """For each member, the same sum over the cuts at which it is on the low branch."""
        falling, total = self.part.order[::-1], np.empty(len(self.part.eta))
        targets, sources = -self.part.eta[falling], -self.kinks[-2:0:-1]
        total[falling] = sum_above(
            lambda x: kernel(x + self._kink), targets, Sources(sources, weights[::-1])
        )
        return total

    def tilted(self, on_low: Array, on_all: Array) -> Array:
        """Σ {rho'(m) - 1} x, from the sum of x over the low branch and its sum over both."""
        return (self.factor - 1 / self.factor) * on_low + (1 / self.factor - 1) * on_all

    @cached_property
    def change(self) -> Array:
        """F_λ - F, (J,). On each branch rho is linear, so only the low branch needs new sums."""
        part, leaves, count = self.part, self._leaves_low, len(self.part.curve)
        codes = part.weights.codes

        def up_to_each(indices: Array, weights: Array) -> Array:
            return np.cumsum(np.bincount(indices, weights, count + 1))[:-1]

        # I is 1 on the low branch from a row's own outcome until it leaves that branch.
        r = np.where(codes < leaves, part.r, 0)
        modelled = self.low_sum_over_rows(part.m.link.cdf)
        on_low = up_to_each(codes, r) - up_to_each(leaves, r) + np.pad(modelled, 1)[part.m.place]
        return self.tilted(on_low, part.curve) + (1 - 1 / self.factor) * up_to_each(leaves, part.o)

    def at(self, indices: Array, members: slice, m: Array) -> tuple[Change, Array]:
        """The change at L support indices, and the derivative of its ``own`` in m: (L, rows)."""
        part = self.part
        o, r = part.o[members], part.r[members]
        is_low = indices[:, None] < self._leaves_low[members]
        slope = np.where(is_low, self.factor - 1, 1 / self.factor - 1)
        residuals = slope * ((part.weights.codes[members] <= indices[:, None]) - m)
        own = o * slope * np.where(is_low, m, m - 1) + r * residuals
        return Change(own, residuals), (o - r) * slope

    def summed(self, loadings: Array) -> Change:
        """The change in loadings @ F, for each member."""
        part, leaves = self.part, self._leaves_low
        before = np.append(0, np.cumsum(loadings))
        codes, rows = part.weights.codes, part.weights.members.rows()
        from_own, from_leaving = before[-1] - before[codes], before[-1] - before[leaves]
        observed = self.tilted(np.where(codes < leaves, from_own - from_leaving, 0), from_own)
        on_low = self.low_sum_over_cuts(part.m.link.cdf, part.m.by_cut(loadings))
        expected = self.tilted(on_low, part.m.sum_over_support(loadings, rows))
        own = part.o * (expected + (1 - 1 / self.factor) * from_leaving)
        return Change(own + part.r * (observed - expected), observed - expected)

    def influence(self, loadings: Array) -> Array:
        """Each row's influence on that change, by moving the outcome model."""
        part = self.part
        m, rows, weights = part.m, part.weights.members.rows(), part.o - part.r
        by_cut = m.by_cut(loadings)
        if not len(by_cut):
            return np.zeros(len(m.eta))
        d_cuts = by_cut * self.low_sum_over_rows(m.link.pdf)
        d_eta = -weights * self.low_sum_over_cuts(m.link.pdf, by_cut)
        on_low = m.model.influence(d_cuts, m.sum_of_z(d_eta, rows))
        return self.tilted(on_low, m.influence(loadings, rows, weights))
