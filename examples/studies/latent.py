"""A population with a normal latent outcome, whose true effects follow by quadrature.

The latent outcome is 0.8 x1 + 0.7 x2 - 0.4, plus the arm's shift, plus a standard normal error.
An observed outcome is any increasing function of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
_X1, _X2 = np.repeat([0, 1], len(_NODES)), np.tile(_NODES, 2)
Observed = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Population:
    """``shifts`` has one entry an arm. ``modifier`` adds to it for the treated with x1 = 1."""

    shifts: tuple[float, ...] = (0.0, 0.5)
    modifier: float = 0.0

    def propensities(self, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        """Each arm's probability, in a row."""
        odds = [0 * x2, 0.5 * x1 + 0.5 * x2 - 0.2, 0.2 - 0.3 * x1 - 0.3 * x2]
        return special.softmax(odds[: len(self.shifts)], axis=0)

    def centre(self, arm: np.ndarray | int, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        """The latent outcome's mean."""
        shift = np.array(self.shifts)[arm] + self.modifier * x1 * (arm > 0)
        return 0.8 * x1 + 0.7 * x2 - 0.4 + shift

    def draw(self, n: int, seed: int, observed: Observed, clusters: int = 0) -> pd.DataFrame:
        """A sample. Clusters share 30% of the variance of x2, the assignment and the error."""
        rng = np.random.default_rng(seed)
        x1, normals = rng.integers(2, size=n), rng.normal(size=(3, n))
        cluster = np.arange(n) % (clusters or n)
        if clusters:
            shared = rng.normal(size=(3, clusters))[:, cluster]
            normals = np.sqrt(0.7) * normals + np.sqrt(0.3) * shared
        x2, assignment, error = normals
        arm = (special.ndtr(assignment) > self.propensities(x1, x2).cumsum(axis=0)[:-1]).sum(axis=0)
        latent = self.centre(arm, x1, x2) + error
        columns = {"a": arm, "x1": x1, "x2": x2, "cluster": cluster, "latent": latent}
        return pd.DataFrame({"y": observed(latent), **columns})

    def mixture(self, arm: int, target: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The latent outcome in an arm, as the weights and means of unit normals."""
        weights = np.tile(_WEIGHTS, 2) * (
            1 if target is None else self.propensities(_X1, _X2)[target]
        )
        return weights / weights.sum(), self.centre(arm, _X1, _X2)

    def cdf(self, arm: int, latent: float, target: int | None = None) -> float:
        """The true counterfactual CDF, on the latent scale."""
        weights, means = self.mixture(arm, target)
        return float(weights @ special.ndtr(latent - means))

    def qte(
        self, levels: Sequence[float], observed: Observed, arm: int = 1, target: int | None = None
    ) -> np.ndarray:
        """The true QTE. A level at the top of a mass belongs to that mass."""
        treated, control = (
            np.array([_quantile(self, a, p, target) for p in levels]) for a in (arm, 0)
        )
        return 1.0 * observed(treated - 1e-9) - observed(control - 1e-9)

    def pte(self, latent: Sequence[float], arm: int = 1, target: int | None = None) -> np.ndarray:
        """The true PTE, at thresholds on the latent scale."""
        return np.array([self.cdf(arm, x, target) - self.cdf(0, x, target) for x in latent])

    def win(self, arm: int = 1, target: int | None = None) -> float:
        """The true win probability of a continuous outcome."""
        (weights, treated), (_, control) = self.mixture(arm, target), self.mixture(0, target)
        return float(weights @ special.ndtr((treated[:, None] - control) / np.sqrt(2)) @ weights)


@cache
def _quantile(population: Population, arm: int, p: float, target: int | None) -> float:
    return optimize.brentq(lambda x: population.cdf(arm, x, target) - p, -12, 12, xtol=1e-13)
