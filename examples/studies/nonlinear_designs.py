"""Studies whose confounding no linear formula describes, and their true effects."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]


class People(NamedTuple):
    """What an analyst sees of them, their log odds of treatment, and both their outcomes."""

    covariates: pd.DataFrame
    log_odds: np.ndarray
    y0: np.ndarray
    y1: np.ndarray


def _frame(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({f"x{i}": column for i, column in enumerate(x, 1)})


def linear(rows: int, rng: np.random.Generator) -> People:
    x = rng.normal(size=(5, rows))
    latent = [0.6, 0.5, -0.4, 0.3, 0] @ x + rng.logistic(size=rows) / 1.8
    return People(_frame(x), [0.5, 0.3, -0.3, 0, 0.2] @ x, latent, 1.2 * latent + 0.5)


def bends(rows: int, rng: np.random.Generator, has_spread: bool = False) -> People:
    """|x1|, tanh(x2 x3) and a step, in both models."""
    x = rng.normal(size=(5, rows))
    parts = np.array([np.abs(x[0]) - 0.8, np.tanh(x[1] * x[2]), (x[3] > 0.5) - 0.3])
    spread = np.exp(0.3 * x[0] + 0.2 * x[4]) if has_spread else 1
    latent = [1, 1, 1] @ parts + 0.3 * x[4] + spread * rng.normal(size=rows)
    return People(_frame(x), [0.9, 0.9, 0.9] @ parts, latent, 1.2 * latent + 0.5)


def kang_and_schafer(rows: int, rng: np.random.Generator) -> People:
    """Both models are linear in z, of which only their (2007) transforms are seen."""
    z = rng.normal(size=(4, rows))
    x = [
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    ]
    y = 210 + [27.4, 13.7, 13.7, 13.7] @ z + rng.normal(size=rows)
    return People(_frame(np.array(x)), [-1, 0.5, -0.25, -0.1] @ z, y, y + 10)


def sites(rows: int, rng: np.random.Generator) -> People:
    """Six sites, each with its own slope for age, and a skewed marker that acts above a cut."""
    site, age = rng.integers(6, size=rows), rng.uniform(20, 80, rows)
    marker, visits, frail = rng.lognormal(size=rows), rng.poisson(2, rows), rng.random(rows) < 0.3
    by_site = np.array([-1, -0.6, -0.2, 0.2, 0.6, 1])[site] * (age - 50) / 25
    high = np.maximum(np.log(marker), 0) - 0.4
    risk = by_site + high + 0.6 * (frail & (visits >= 2))
    latent = 1.2 * risk + (age - 50) / 40 + rng.normal(size=rows)
    seen = {"site": np.array(list("abcdef"))[site], "age": age, "marker": marker, "visits": visits}
    covariates = pd.DataFrame({**seen, "frail": frail * 1})
    y0, y1 = np.exp(latent / 3), np.exp((latent + 0.4 + 0.4 * frail) / 3)
    return People(covariates, 0.9 * risk - 0.3, y0, y1)


def waves(rows: int, rng: np.random.Generator) -> People:
    """A wave and a distance among twelve correlated covariates, with long-tailed errors."""
    x = np.sqrt(0.7) * rng.normal(size=(12, rows)) + np.sqrt(0.3) * rng.normal(size=rows)
    wave, distance = np.sin(2 * x[0] + x[1]), np.hypot(x[2], x[3]) - 1.25
    latent = wave + distance + 0.15 * x[4:8].sum(axis=0) + 0.8 * rng.standard_t(5, rows)
    return People(_frame(x), 0.7 * (wave + distance) + 0.2 * x[4], latent, latent + 0.5)


DESIGNS: dict[str, Callable[[int, np.random.Generator], People]] = {
    "Linear": linear,
    "Bends and a step": bends,
    "The same, with a changing spread": lambda rows, rng: bends(rows, rng, has_spread=True),
    "Kang and Schafer": kang_and_schafer,
    "Sites and a marker": sites,
    "Waves among twelve": waves,
}


def draw(name: str, rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    people = DESIGNS[name](rows, rng)
    a = rng.random(rows) < special.expit(people.log_odds)
    return people.covariates.assign(a=a * 1, y=np.where(a, people.y1, people.y0))


@cache
def truth(name: str) -> list[float]:
    """The QTEs of four million people."""
    people = DESIGNS[name](4_000_000, np.random.default_rng(12345))
    return (np.quantile(people.y1, LEVELS) - np.quantile(people.y0, LEVELS)).tolist()
