"""The CPM's log-likelihood and score, on rows sorted by outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qtecpm.numerics.arrays import Array, Rows, chunks
from qtecpm.numerics.design_matrix import DesignMatrix
from qtecpm.numerics.repeated import ones
from qtecpm.ordinal.censoring import product_limit
from qtecpm.ordinal.links import EDGE, Cells, Link

# Probabilities are kept inside these, where every link is finite.
_LEAST, MOST = 1e-300, 1 - 1e-16


@dataclass(frozen=True)
class Likelihood:
    """The data of one CPM: ``codes`` and ``weights`` are (n,), and the design ``z`` is (n, k).

    Row i has the outcome t[codes[i]]. The codes ascend from zero without gaps. ``censoring.py``
    explains ``censored``. With ``counts``, a row's weight is that of so many equal rows together.
    """

    link: Link
    codes: Array
    z: DesignMatrix
    weights: Array
    censored: Array | None = None
    counts: Array | None = None

    @property
    def copies(self) -> Array:
        """How many rows each stands for."""
        return ones(len(self.codes)) if self.counts is None else self.counts

    @cached_property
    def cuts(self) -> int:
        """The number of intercepts: one between each two neighbouring outcome values."""
        return int(self.codes[-1])

    @cached_property
    def marginal_cdf(self) -> Array:
        """The share of the weight below each cut."""
        if self.censored is None:
            total = self.by_value(self.weights).cumsum()
        else:
            total = product_limit(self.codes, self.censored, self.weights).cumsum()
        return np.minimum(np.maximum(total[:-1] / total[-1], _LEAST), MOST)

    def evaluate(self, alpha: Array, eta: Array, spent: Cells | None = None) -> tuple[float, Cells]:
        """The log of the paper's likelihood (section 2, equation 4), and each row's derivatives.

            log L = Σᵢ wᵢ log{F(alpha[j] - etaᵢ) - F(alpha[j - 1] - etaᵢ)},  j = codes[i]

        F is the inverse link, alpha is (J - 1,) and eta = z @ beta is (n,). The derivatives
        overwrite ``spent``.
        """
        edges = np.concatenate([[-EDGE], alpha, [EDGE]])
        llf, weighted = 0.0, spent or Cells(*np.empty((len(Cells._fields), len(eta))))
        with np.errstate(all="ignore"):
            for part in chunks(len(eta), 16):
                a, b = self.cell_edges(edges, eta, part)
                weights = self.weights[part]
                log_probability, cells = self.link.cells(a, b)
                llf += (weights * log_probability).sum()
                for total, values in zip(weighted, cells, strict=True):
                    np.multiply(values, weights, out=total[part])
        return float(llf), weighted

    def cell_edges(self, edges: Array, eta: Array, part: Rows = slice(None)) -> tuple[Array, Array]:
        """The ends of each row's cell, less eta. ``edges`` is alpha between -EDGE and EDGE."""
        a, b = (self.at_rows(side, part) - eta[part] for side in (edges[:-1], edges[1:]))
        if self.censored is not None:
            a[self.censored[part] < 0], b[self.censored[part] > 0] = -EDGE, EDGE
        return a, b

    def at_rows(self, by_value: Array, part: Rows = slice(None)) -> Array:
        """Give each row the entry of its outcome value."""
        if self.cuts + 1 == len(self.codes):
            return by_value[part]
        return by_value.take(self.codes[part])

    def by_value(self, rows: Array) -> Array:
        """Sum a quantity over the rows of each outcome value."""
        return rows if self.cuts + 1 == len(rows) else np.bincount(self.codes, rows)

    def by_cut(self, lower: Array, upper: Array) -> Array:
        """Sum, for each intercept, what the rows just above and just below it contribute."""
        return self.by_value(lower)[1:] + self.by_value(upper)[:-1]

    def columns_by_cut(self, z: Array, lower: Array, upper: Array, cuts: slice) -> Array:
        """``by_cut`` of ``lower * z`` and ``upper * z`` at some cuts, for all columns at once."""
        rows = slice(*self.codes.searchsorted([cuts.start, cuts.stop + 1]))
        z, lower, upper, count = z[rows], lower[rows], upper[rows], cuts.stop - cuts.start
        if len(z) == count + 1:
            # Without ties the sums are slices.
            total = np.multiply(z[1:].T, lower[1:], order="C")
            total += np.multiply(z[:-1].T, upper[:-1], order="C")
            return total.T
        entries, edges = np.empty((len(z), 2)), np.empty((len(z), 2), dtype=np.int32)
        entries[:, 0], entries[:, 1], edges[:, 0] = lower, upper, self.codes[rows] - cuts.start
        edges[:, 1] = edges[:, 0] + 1
        pattern = edges.ravel(), np.arange(0, edges.size + 1, 2, dtype=np.int32)
        return (sparse.csc_array((entries.ravel(), *pattern), (count + 2, len(z))) @ z)[1:-1]

    def score(self, cells: Cells) -> tuple[Array, Array]:
        """The gradient of log L (the paper's Σ phi_xi): in alpha, (J - 1,), and in beta, (k,)."""
        intercepts = self.by_value(cells.upper)[:-1] - self.by_value(cells.lower)[1:]
        return intercepts, (cells.lower - cells.upper) @ self.z
