"""Simultaneous bands: pointwise intervals at the smaller alpha at which they all hold at once."""

from functools import cache

import numpy as np
from scipy import special

from qtecpm.inference.base import Inference
from qtecpm.numerics.arrays import Array, chunks

_DRAWS = 2**14
# The simulated tail is trusted down to this many draws.
_TRUSTED = 32
# The draws for up to this many statistics are made once.
_KEPT = 128
# Keeps Bonferroni's line increasing, so that it can be inverted.
_SLACK = 1e-9


def _white(count: int) -> Array:
    return np.random.default_rng(0).standard_normal((count, _DRAWS), dtype=np.float32)


@cache
def _kept_white() -> Array:
    return _white(_KEPT)


def normal_draws(correlation: Array) -> Array:
    """Fixed draws of N(0, correlation), in columns. Single precision is ample here."""
    values, vectors = np.linalg.eigh(correlation)
    # The symmetric root moves little when the matrix does, so rounding cannot move a band.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    white = _kept_white()[: len(root)] if len(root) <= _KEPT else _white(len(root))
    return root.astype(np.float32) @ white


class Family:
    """Converts between the least p-value of a family of normal statistics and the family's own.

    ``largest`` holds draws of the largest absolute statistic. Without it, Bonferroni's bound
    is used. For one-sided tests ``sides`` is 1, and the statistics keep their signs.
    """

    def __init__(self, count: int, largest: Array | None = None, sides: int = 2) -> None:
        self._single = np.array([0, 1 / (count + _SLACK), 1])
        self._family = np.array([0, 1 - _SLACK, 1])
        if count <= 1:
            self._single = self._family
        elif largest is not None:
            ranks = np.arange(_TRUSTED, _DRAWS, _TRUSTED)
            self._family = np.concatenate([[0], ranks / _DRAWS, [1]])
            least = sides * special.ndtr(-np.sort(largest)[::-1][ranks].astype(float))
            self._single = np.clip(
                np.concatenate([[0], least, [1]]), self._family / count, self._family
            )
            self._single[-1] = 1

    def adjust(self, pvalues: Array) -> Array:
        """P-values that allow for the whole family."""
        return np.interp(pvalues, self._single, self._family)

    def single_alpha(self, alpha: float) -> float:
        """The inverse of ``adjust``."""
        return float(np.interp(alpha, self._family, self._single))


def family_of(inference: Inference, rows: Array) -> Family:
    """The family of some effects."""
    varies = inference.bse_on_link_scale[rows] > 0
    if varies.sum() <= 1:
        return Family(1)
    correlation = inference.correlation(rows)
    used = np.append(varies, np.ones(len(correlation) - len(varies), dtype=bool))
    draws = normal_draws(correlation[np.ix_(used, used)])
    return Family(len(draws), np.abs(draws).max(axis=0))


def arm_family(inference: Inference, rows: Array, sides: Array | int) -> Family:
    """The family of one arm's own value in each of some effects."""
    draws = normal_draws(inference.arm_correlation(rows, sides))
    return Family(len(draws), np.abs(draws).max(axis=0))


def largest_difference(draws: Array, pairs: Array, sizes: Array, sd: Array) -> Array:
    """Draws of the largest standardised difference between the two effects of each pair."""
    largest = np.zeros(draws.shape[1], dtype=np.float32)
    weights = (sizes[pairs] / sd[:, None]).astype(np.float32)
    for part in chunks(len(pairs), draws.shape[1]):
        difference = (
            weights[part, :1] * draws[pairs[part, 0]] - weights[part, 1:] * draws[pairs[part, 1]]
        )
        largest = np.maximum(largest, np.abs(difference).max(axis=0))
    return largest
