"""Small helpers for arrays."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Rows: TypeAlias = Array | slice

_CACHE_CELLS = 2**17
# A matrix product over fewer rows than this spends its time on being called.
PRODUCT_ROWS = 256


def chunks(rows: int, columns: int, least: int = 1) -> Iterator[slice]:
    """Cut ``rows`` into slices whose temporaries fit in the processor's cache.

    ``columns`` is about how many numbers the work holds for each row. It affects only speed.
    """
    size = max(least, _CACHE_CELLS // max(columns, 1))
    for start in range(0, rows, size):
        yield slice(start, min(start + size, rows))


def rows_of_array(x: Array, rows: Rows) -> Array:
    """``x[rows]``, by the faster way."""
    return x[rows] if isinstance(rows, slice) or rows.dtype == bool else x.take(rows, axis=0)


def gram_of_array(x: Array, weights: Array) -> Array:
    """Σᵢ wᵢ xᵢ xᵢ'."""
    gram = np.zeros((x.shape[1], x.shape[1]))
    for part in chunks(len(x), 2 * len(gram), least=PRODUCT_ROWS):
        gram += (x[part].T * weights[part]) @ x[part]
    return gram


def renumber(codes: Array) -> tuple[Array, Array]:
    """Number sorted codes from zero without gaps. Returns (distinct codes, new codes)."""
    first = np.ones(len(codes), dtype=bool)
    first[1:] = codes[1:] != codes[:-1]
    return codes[first], np.cumsum(first) - 1


def membership_of(codes: Array, entries: Array | None = None) -> "sparse.csc_array":
    """The (G, n) matrix that sums the rows of each code, each times its entry if there are any."""
    entries = np.ones(len(codes)) if entries is None else entries
    return sparse.csc_array((entries, codes, np.arange(len(codes) + 1)))


def ratio(top: Array, bottom: Array) -> Array:
    """``top / bottom``, and zero where ``bottom`` is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def standard_errors(covariance: Array) -> Array:
    """The roots of the variances, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def correlation_of(matrix: Array) -> Array:
    """Correlations from covariances. An estimate without variance is independent of the rest."""
    spread = standard_errors(matrix)
    spread[spread == 0] = np.inf
    correlation = np.clip(matrix / spread / spread[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


def effective_size(weights: Array, counts: Array | int = 1) -> float:
    """Kish's effective sample size, (Σ w)² / Σ w², where ``counts`` rows share each weight."""
    return float(weights.sum() ** 2 / (weights @ (weights / counts)))
