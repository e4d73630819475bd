"""Links G in G{P(Y <= y | x)} = alpha(y) - beta'x, each with the likelihood of one cell."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from qtecpm.numerics.arrays import Array

# Stands for an infinite cell edge. A finite value keeps 0 * edge at zero.
EDGE = 1e100
# Below this a probability is taken through logs.
_UNDERFLOW = 1e-280
# Within these, exp(cut) / {exp(cut) + exp(eta)} cannot overflow, and is 1 at the largest cut.
_SAFE_CUT, _SAFE_ETA = 500, 200
# exp(-exp(z)) has long been zero here.
_LARGEST_LOG_HAZARD = 40.0
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class Cells(NamedTuple):
    """The derivatives of log{F(b) - F(a)}, for each row's cell (a, b]. Each array is (n,).

    The gradient in (a, b) is (-lower, upper). Minus the Hessian is the two curvatures on the
    diagonal, plus coupling * [[1, -1], [-1, 1]]. In a narrow cell the coupling dwarfs the
    curvatures, which would be lost if the two were added here.
    """

    lower: Array
    upper: Array
    lower_curvature: Array
    upper_curvature: Array
    coupling: Array


def _cells(lower: Array, upper: Array, slope_a: Array, slope_b: Array) -> Cells:
    """Complete the derivatives, given those of the log density at each edge."""
    shift = upper - lower
    curvatures = lower * (slope_a - shift), upper * (shift - slope_b)
    return Cells(lower, upper, *curvatures, lower * upper)


class Link(ABC):
    """A latent error distribution."""

    name: str
    # Roughly the standard deviation, for starting values.
    spread: float
    # How many times coarser than the usual one a grid for its CDF may be.
    smooth = 1.0
    # Whether no row's log-likelihood can curve upwards.
    is_concave = True

    @abstractmethod
    def cdf(self, z: Array) -> Array:
        """The inverse of the link."""

    @abstractmethod
    def pdf(self, z: Array) -> Array:
        """The derivative of ``cdf``."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """The link itself."""

    @abstractmethod
    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        """The log probability of cells (a, b], and its derivatives. It may overflow harmlessly."""

    def cdf_table(self, cuts: Array, eta: Array) -> Array:
        """cdf(cut - eta), with a row for each cut."""
        return self.cdf(cuts[:, None] - eta)

    def pdf_table(self, cuts: Array, eta: Array, cdf: Array) -> Array:
        """pdf(cut - eta), given ``cdf_table``."""
        return self.pdf(cuts[:, None] - eta)


class Logit(Link):
    name, spread, smooth = "logit", np.pi / np.sqrt(3), 2.0

    def cdf(self, z: Array) -> Array:
        return special.expit(z)

    def pdf(self, z: Array) -> Array:
        tail = special.expit(-np.abs(z))
        return tail * (1 - tail)

    def cdf_table(self, cuts: Array, eta: Array) -> Array:
        if np.abs(eta).max(initial=0) > _SAFE_ETA:
            return super().cdf_table(cuts, eta)
        # The exponential factors, so a table needs one for each cut and each row, not each entry.
        odds = np.exp(np.minimum(cuts, _SAFE_CUT))[:, None]
        table = odds + np.exp(eta)
        return np.divide(odds, table, out=table)

    def pdf_table(self, cuts: Array, eta: Array, cdf: Array) -> Array:
        table = 1 - cdf
        table *= cdf
        return table

    def ppf(self, p: Array) -> Array:
        return special.logit(p)

    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        # The probability factors as F(b) {1 - F(a)} {1 - exp(a - b)}, so nothing cancels.
        above_a, below_b, width = 1 / (1 + np.exp(a)), 1 / (1 + np.exp(-b)), -np.expm1(a - b)
        probability = above_a * below_b * width
        log_p = np.log(probability)
        if probability.min() < _UNDERFLOW:
            log_p = np.log(width) - np.logaddexp(0, a) - np.logaddexp(0, -b)
        narrow = 1 / width - 1
        below_a, above_b = 1 - above_a, 1 - below_b
        curvatures = below_a * above_a, below_b * above_b
        return log_p, Cells(below_a + narrow, above_b + narrow, *curvatures, narrow / width)


class Probit(Link):
    name, spread, smooth = "probit", 1.0, 2.0

    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def pdf(self, z: Array) -> Array:
        exponent = z * z
        exponent *= -0.5
        exponent -= _LOG_ROOT_2PI
        return np.exp(exponent)

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)

    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        # Mirror each cell into the lower tail, where the CDF keeps its digits.
        near, far = np.minimum(b, -a), np.minimum(a, -b)
        probability = special.ndtr(near) - special.ndtr(far)
        log_p = np.log(probability)
        if probability.min() < _UNDERFLOW:
            log_near = special.log_ndtr(near)
            log_p = log_near + np.log(-np.expm1(special.log_ndtr(far) - log_near))
        shift = log_p + _LOG_ROOT_2PI
        return log_p, _cells(np.exp(-0.5 * a * a - shift), np.exp(-0.5 * b * b - shift), -a, -b)


def _hazard(z: Array) -> Array:
    """exp(z), kept finite."""
    return np.exp(np.minimum(z, _LARGEST_LOG_HAZARD))


class CLogLog(Link):
    name, spread = "cloglog", np.pi / np.sqrt(6)

    def cdf(self, z: Array) -> Array:
        return -np.expm1(-_hazard(z))

    def pdf(self, z: Array) -> Array:
        hazard = _hazard(z)
        return hazard * np.exp(-hazard)

    def ppf(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        hazard_a, hazard_b, width = np.exp(a), _hazard(b), -np.expm1(a - b)
        gain = hazard_b * width
        log_p = (
            np.minimum(b, _LARGEST_LOG_HAZARD) + np.log(width * special.exprel(-gain)) - hazard_a
        )
        upper = 1 / (width * special.exprel(gain))
        return log_p, _cells(hazard_a + upper * (1 - width), upper, 1 - hazard_a, 1 - hazard_b)


class LogLog(CLogLog):
    """The mirror image of ``CLogLog``."""

    name = "loglog"

    def cdf(self, z: Array) -> Array:
        return np.exp(-_hazard(-z))

    def pdf(self, z: Array) -> Array:
        return super().pdf(-z)

    def ppf(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        log_p, (upper, lower, upper_curvature, lower_curvature, coupling) = super().cells(-b, -a)
        return log_p, Cells(lower, upper, lower_curvature, upper_curvature, coupling)


class Cauchit(Link):
    name, spread, is_concave = "cauchit", 1.5, False

    def cdf(self, z: Array) -> Array:
        return np.arctan2(1, -z) / np.pi

    def pdf(self, z: Array) -> Array:
        return 1 / (np.pi * (1 + z * z))

    def ppf(self, p: Array) -> Array:
        return np.tan(np.pi * (p - 0.5))

    def cells(self, a: Array, b: Array) -> tuple[Array, Cells]:
        angle = np.arctan2(b - a, 1 + a * b)
        at_a, at_b = 1 / (1 + a * a), 1 / (1 + b * b)
        log_p = np.log(angle / np.pi)
        return log_p, _cells(at_a / angle, at_b / angle, -2 * a * at_a, -2 * b * at_b)


LinkName = Literal["logit", "probit", "cloglog", "loglog", "cauchit"]
LINKS: dict[str, Link] = {
    link.name: link for link in (Logit(), Probit(), CLogLog(), LogLog(), Cauchit())
}
