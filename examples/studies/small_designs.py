"""Small, lopsided, clustered and stratified studies of a log-normal outcome, and their truth."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import qtecpm

LEVELS, RISKS = [0.25, 0.5, 0.75], [0.02, 0.5]
# The latent outcome is CONFOUNDED * score + OTHER * another index + the arm's shift + an error.
CONFOUNDED, OTHER, SHIFTS = 0.6, 0.5, np.array([0, 0.4, -0.3])
# A cluster shares this much of the variance of the error, and of the assignment.
SHARED = 0.2
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


@dataclass(frozen=True)
class Design:
    """The log odds of treatment are ``intercept + slope * score``, for a standard normal score."""

    rows: int
    covariates: int = 3
    intercept: float = 0.0
    slope: float = 0.5
    clusters: int = 0
    randomised_whole: bool = False
    subgroup: int = 0
    strata: int = 0
    arms: int = 2
    target: str | int = "all"

    def propensities(self, score: np.ndarray) -> np.ndarray:
        odds = [0 * score, self.intercept + self.slope * score, -self.slope * score]
        return special.softmax(odds[: self.arms], axis=0)

    def stratum_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's shift of the latent outcome, and its sampling weight."""
        shifts = np.linspace(-0.8, 0.8, self.strata) if self.strata else np.zeros(1)
        return shifts, np.exp(shifts)


DESIGNS = {
    "80 rows, 5 covariates": Design(80, 5),
    "400 rows, 25 covariates": Design(400, 25),
    "800 rows, 6% treated": Design(800, intercept=-2.85),
    "500 rows, poor overlap": Design(500, slope=2),
    "20 clusters, randomised whole": Design(600, clusters=20, randomised_whole=True),
    "40 clusters, randomised whole": Design(1000, clusters=40, randomised_whole=True),
    "20 clusters with both arms": Design(600, clusters=20),
    "40 clusters with both arms": Design(1000, clusters=40),
    "A subgroup of 60 in 1,000": Design(1000, subgroup=60),
    "1,000 ordinary rows": Design(1000),
    "15 strata of 2 clusters": Design(1200, clusters=30, strata=15),
    "Overlap population, poor overlap": Design(500, slope=2, target="overlap"),
    "One of three arms as the target": Design(600, arms=3, target=1),
}


def draw(design: Design, seed: int) -> pd.DataFrame:
    rng, n = np.random.default_rng(seed), design.rows
    x, (error, assignment) = rng.normal(size=(n, design.covariates)), rng.normal(size=(2, n))
    score, other = x.sum(axis=1) / np.sqrt(design.covariates), (x[:, 0] - x[:, 1]) / np.sqrt(2)
    cluster, stratum, count = np.arange(n), np.zeros(n, dtype=int), design.clusters
    if count:
        # Sizes are log-normal, and a survey's vary less. Every cluster has a row.
        sizes = rng.lognormal(0, 0.25 if design.strata else 0.7, count)
        cluster[count:] = rng.choice(count, n - count, p=sizes / sizes.sum())
        shared = np.sqrt(SHARED) * rng.normal(size=(2, count))[:, cluster]
        error, assignment = np.sqrt(1 - SHARED) * np.array([error, assignment]) + shared
        stratum = cluster % max(design.strata, 1)
    arm = (special.ndtr(assignment) > design.propensities(score).cumsum(axis=0)[:-1]).sum(axis=0)
    if design.randomised_whole:
        arm = (rng.permutation(count) % 2)[cluster]
    shifts, weights = design.stratum_effects()
    latent = CONFOUNDED * score + OTHER * other + SHIFTS[arm] + shifts[stratum] + error
    frame = pd.DataFrame(x).add_prefix("x")
    frame = frame.assign(y=np.exp(latent / 2), a=arm, cluster=cluster, stratum=stratum)
    return frame.assign(w=weights[stratum], s=np.arange(n) < design.subgroup)


class Truth(NamedTuple):
    """Each arm has its quantiles, its risks at the thresholds, and its mean."""

    thresholds: np.ndarray
    treated: np.ndarray
    control: np.ndarray
    win: float


def model_for(design: Design, seed: int) -> qtecpm.QTE:
    terms = " + ".join(f"x{i}" for i in range(design.covariates))
    if design.subgroup:
        terms += " + s"
    weights = "w" if design.strata else None
    data = draw(design, seed)
    return qtecpm.qte(f"y ~ {terms}", data, propensity=f"a ~ {terms}", weights=weights)


def fit_options(design: Design, **cov_kwds: object) -> dict[str, Any]:
    cov_kwds["groups"] = "cluster" if design.clusters else None
    cov_kwds["strata"] = "stratum" if design.strata else None
    return {"by": "s" if design.subgroup else None, "cov_kwds": cov_kwds, "target": design.target}


def rows_of_interest(design: Design, frame: pd.DataFrame) -> pd.DataFrame:
    """Arm 1 and the control, in the subgroup if there is one."""
    is_arm_1 = frame["contrast"] == "1 vs 0" if "contrast" in frame else frame["arm"] <= 1
    return frame[is_arm_1 & (frame["group"] == ("s=True" if design.subgroup else "overall"))]


@cache
def truth(design: Design) -> Truth:
    """For arm 1 and the control. The latent outcome is a mixture of normals."""
    chances = design.propensities(_NODES)
    tilt = {"all": 1, "overlap": 1 / (1 / chances).sum(axis=0), 1: chances[1]}[design.target]
    shifts, sampling = design.stratum_effects()
    weights = np.outer(_WEIGHTS * tilt, sampling).ravel()
    weights /= weights.sum()
    means, sd = (CONFOUNDED * _NODES[:, None] + shifts).ravel(), np.hypot(1, OTHER)

    def cdf(latent: float) -> float:
        return float(weights @ special.ndtr((latent - means) / sd))

    def quantile(p: float) -> float:
        return optimize.brentq(lambda latent: cdf(latent) - p, -12, 12)

    # The risks are those midway between the two arms.
    shift, cuts = SHIFTS[1], np.array([quantile(p) for p in RISKS]) + SHIFTS[1] / 2
    wins = special.ndtr((means[:, None] + shift - means) / (sd * np.sqrt(2)))

    def values(shift: float) -> np.ndarray:
        quantiles = [np.exp((quantile(p) + shift) / 2) for p in LEVELS]
        mean = weights @ np.exp((means + shift) / 2 + sd**2 / 8)
        return np.array([*quantiles, *(cdf(cut - shift) for cut in cuts), mean])

    return Truth(np.exp(cuts / 2), values(shift), values(0), weights @ wins @ weights)


@cache
def paper_truth() -> Truth:
    """For the paper's design: from four million rows, weighted by their true propensities."""
    data = qtecpm.datasets.simulate(4_000_000, seed=12345).sort_values("y")
    y, a = data["y"].to_numpy(), data["a"].to_numpy()
    chance = special.expit(0.5 * data["x1"] + 0.35 * data["x2"]).to_numpy()
    treated, control = (w / w.sum() for w in (a / chance, (1 - a) / (1 - chance)))
    cuts = np.cumsum((treated + control) / 2).searchsorted([0.02, 0.5])

    def values(masses: np.ndarray) -> np.ndarray:
        cdf = np.cumsum(masses)
        return np.array([*y[cdf.searchsorted(LEVELS)], *cdf[cuts], masses @ y])

    return Truth(y[cuts], values(treated), values(control), treated @ np.cumsum(control))
