"""The stabilised weights of a continuous dose A, from a CPM.

With P(a | x) the probability of a's cell between two intercepts, and u the rows' shares,

    wᵢ = M(Aᵢ) / P(Aᵢ | xᵢ),   M(a) = Σₖ uₖ P(a | xₖ).

The cell's width cancels, so no density is estimated.
"""

from functools import cached_property

import numpy as np

from qtecpm.nuisance.sample import Sample
from qtecpm.nuisance.score_terms import ScoreTerm, term_of
from qtecpm.nuisance.weight_model import Events, FittedDesign
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.numerics.kernel_sum import kernel_sum
from qtecpm.ordinal.fitted import OrdinalFit, fit_ordinal
from qtecpm.ordinal.links import EDGE, Link
from qtecpm.progress import working

# In a narrower cell, the difference of two sums would lose more digits than the trapezoid rule.
_NARROW = 1e-4
# Keeps a weight's square finite. Long before that, a warning names the weight.
_LARGEST_LOG_WEIGHT = 200.0


class DoseWeights:
    """``weights`` is w for the sample's rows. Other arrays are sorted by dose, in ``order``."""

    title, argument = "dose model", "propensity"

    def __init__(self, sample: Sample, link: Link, like: "DoseWeights | None") -> None:
        assert sample.dose is not None
        self.order, self._link = np.argsort(sample.dose.values, kind="stable"), link
        self.doses, self._codes = renumber(sample.dose.values[self.order])
        weights = sample.weights[self.order]
        self.fit: OrdinalFit = fit_ordinal(
            link,
            take_rows(sample.propensity_design, self.order),
            self._codes,
            weights,
            like.fit if like else None,
            counts=None if sample.frequencies is None else sample.frequencies[self.order],
        )
        solution, self._shares = self.fit.solution, weights / weights.sum()
        self.stop, self._eta = solution.stop, solution.likelihood.z @ solution.beta
        self._edges = np.concatenate([[-EDGE], solution.alpha, [EDGE]])
        # The marginal CDF and density at each cut.
        self._cdf, self._density = kernel_sum(
            lambda u: np.array([link.cdf(u), link.pdf(u)]), solution.alpha, self._eta, self._shares
        )
        widths, density = np.diff(self._edges), np.pad(self._density, 1)
        marginal = np.where(
            widths < _NARROW,
            widths * (density[1:] + density[:-1]) / 2,
            np.diff(self._cdf, prepend=0, append=1),
        )
        log_own = self._log_chances(self._codes)
        # Far out, a cell's own rows are all that the sums' rounding leaves of M.
        self._marginal = np.maximum(
            marginal, np.bincount(self._codes, self._shares * np.exp(log_own))
        )
        log_weights = np.log(self._marginal)[self._codes] - log_own
        self.weights = self._in_sample_order(np.exp(np.minimum(log_weights, _LARGEST_LOG_WEIGHT)))

    def _log_chances(self, cells: Array | int) -> Array:
        with np.errstate(all="ignore"):
            low, high = self._edges[cells] - self._eta, self._edges[cells + 1] - self._eta
            return self._link.cells(low, high)[0]

    def _in_sample_order(self, values: Array) -> Array:
        found = np.empty(len(values))
        found[self.order] = values
        return found

    def _cell_of(self, dose: float) -> int:
        return int(np.abs(self.doses - dose).argmin())

    def relative_chances(self, dose: float) -> Array:
        """P(a | x) / M(a) for each of the sample's rows, at the nearest dose that anyone had."""
        cell = self._cell_of(dose)
        return self._in_sample_order(np.exp(self._log_chances(cell)) / self._marginal[cell])

    def chances_up_to(self, dose: float) -> Array:
        """P(A <= dose | x) for each of the sample's rows."""
        edge = self._edges[self.doses.searchsorted(dose, "right")]
        return self._in_sample_order(self._link.cdf(edge - self._eta))

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The derivatives of log P(Aᵢ | xᵢ) in its cell's lower edge, negated, and upper edge."""
        cells, weights = self.fit.solution.information.cells, self.fit.solution.likelihood.weights
        return cells.lower / weights, cells.upper / weights

    def _influence(self, d_log_weights: Array) -> Array:
        """Through the CPM's parameters, and through the shares u in M."""
        working()
        link, solution, (lower, upper) = self._link, self.fit.solution, self._scores
        likelihood, d = solution.likelihood, d_log_weights[self.order]
        # Σᵢ dᵢ log M(Aᵢ) moves as this sum of the marginal CDF's heights does.
        loadings = -np.diff(likelihood.by_value(d) / self._marginal)
        sums, densities = kernel_sum(
            lambda u: np.array([link.cdf(-u), link.pdf(-u)]), self._eta, solution.alpha, loadings
        )
        d_alpha = loadings * self._density - likelihood.by_cut(-d * lower, d * upper)
        d_eta = d * (upper - lower) - self._shares * densities
        influence = solution.information.influence(d_alpha, d_eta @ likelihood.z)
        return self._in_sample_order(influence + self._shares * (sums - self._shares @ sums))

    def terms(self, d_log_weights: Array) -> list[ScoreTerm]:
        """Each row's influence on K estimates with these derivatives in each log w, (K, n).

        It overwrites those, as they are large.
        """
        if not self.fit.solution.beta.size:
            return []
        for own in d_log_weights:
            own[:] = self._influence(own)
        return [term_of(d_log_weights)]

    def designs(self) -> list[FittedDesign]:
        """As for a weight model."""
        return [FittedDesign(self.fit.basis, self.fit.solution.likelihood.z, self.order)]

    def events(self) -> list[Events]:
        """Having a dose up to the median, for the check that the model fits each subgroup."""
        cut = int(np.abs(self._cdf - 0.5).argmin())
        happened = self._in_sample_order(self._codes <= cut)
        return [Events(slice(None), happened, self.chances_up_to(self.doses[cut]))]
