"""Simulated data. No row describes a real person."""

import numpy as np
import pandas as pd
from scipy import special

from qtecpm.arguments import whole_number
from qtecpm.errors import InputError

# Further out, the normal probability is too near 0 or 1 to have a quantile.
_LATENT_BOUND = -special.ndtri(1e-15)
# The degrees of freedom of the outcome's chi-squared quantile, as in the paper.
_OUTCOME_DF = 5


def _generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed must be a whole number from 0 up, or None, not {seed!r}."
        ) from error


def simulate(n: int = 1000, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
    """Draw from the simulation design of Wu, Li and Shepherd.

    The latent outcome is -2 x1 + 3 x2 + 2 a plus a standard normal error, and y is the
    chi-squared (5 df) quantile of its normal probability. The log odds of treatment are
    0.5 x1 + 0.35 x2. Each potential outcome has its own error, and a person is drawn again
    unless both normal probabilities are more than 1e-15 from 0 and 1.

    Parameters
    ----------
    n : int, default 1000
        The number of rows.
    seed : int or numpy.random.Generator, optional
        For repeatable draws.

    Returns
    -------
    pandas.DataFrame
        With ``y``, ``a``, ``x1`` and ``x2``. The true QTE is 0.2315, 1.6202, 5.9004, 12.3462 and
        18.7010 at levels 0.1, 0.25, 0.5, 0.75 and 0.9, and PTE(7.95) is -0.2350.

    References
    ----------
    Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects with
    semiparametric cumulative probability models. Manuscript.

    Examples
    --------
    >>> import qtecpm
    >>> qtecpm.datasets.simulate(500, seed=1).columns.tolist()
    ['y', 'a', 'x1', 'x2']
    """
    rng, n = _generator(seed), whole_number("n", n, 1)
    # Rows: x1, x2, and the latent outcomes under control and under treatment.
    people = np.zeros((4, 0))
    while (needed := n - people.shape[1]) > 0:
        x1, x2 = rng.integers(2, size=needed), rng.normal(size=needed)
        latent = -2 * x1 + 3 * x2 + np.array([[0], [2]]) + rng.normal(size=(2, needed))
        kept = (np.abs(latent) < _LATENT_BOUND).all(axis=0)
        people = np.hstack([people, np.vstack([x1, x2, latent])[:, kept]])
    x1, x2 = people[0].astype(int), people[1]
    latent_control, latent_treated = people[2:]
    a = rng.random(n) < special.expit(0.5 * x1 + 0.35 * x2)
    latent = np.where(a, latent_treated, latent_control)
    # Each half comes from its own tail, where the probability keeps its digits.
    tail, high = special.ndtr(-np.abs(latent)), latent > 0
    y = np.empty(n)
    y[high] = special.chdtri(_OUTCOME_DF, tail[high])
    y[~high] = 2 * special.gammaincinv(_OUTCOME_DF / 2, tail[~high])
    return pd.DataFrame({"y": y, "a": a.astype(int), "x1": x1, "x2": x2})


def simulate_hiv(n: int = 2669, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
    """Draw a synthetic cohort of adults starting treatment for HIV.

    It is shaped like the application of Wu, Li and Shepherd, but every number is invented:
    draw no clinical conclusion from it.

    Parameters
    ----------
    n : int, default 2669
        The number of rows.
    seed : int or numpy.random.Generator, optional
        For repeatable draws.

    Returns
    -------
    pandas.DataFrame
        ``insti`` is 1 for an integrase inhibitor regimen. The outcomes at six months are ``cd4``
        in cells/µL and ``viral_load`` in copies/mL, which is 40 for the 77% or so at or below
        that detection limit. The confounders are ``age``, ``sex``, ``site``, ``route``,
        ``prior_aids``, ``year``, ``sqrt_cd4_base``, ``log_rna_base``, and ``months`` between the
        two CD4 counts.

    References
    ----------
    Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects with
    semiparametric cumulative probability models. Manuscript.

    Examples
    --------
    >>> import qtecpm
    >>> print(qtecpm.datasets.simulate_hiv(500, seed=1)["viral_load"].min())
    40
    """
    rng, n = _generator(seed), whole_number("n", n, 1)
    # The coefficients are invented. Indicators are 0 or 1, as in a regression equation.
    age = np.round(18 + rng.gamma(3, 5.5, n), 1)
    male = np.where(rng.random(n) < 0.87, 1, 0)
    site = rng.choice(3, n, p=[0.45, 0.35, 0.2])
    between_men = (male == 1) & (rng.random(n) < 0.7)
    route = np.where(between_men, "between men", "heterosexual")
    route = np.where(rng.random(n) < 0.1, "other", route)
    year, months = rng.integers(2014, 2020, n), np.round(3 + 7 * rng.beta(3, 3, n), 1)
    health = rng.normal(size=n) - 0.015 * (age - 35)
    base = np.round(np.logaddexp(1, 17 + 6 * health), 2)
    rna = np.round(4.7 - 0.35 * health + rng.normal(0, 0.65, n), 2)
    aids = np.where(rng.random(n) < special.expit(-2.2 - 1.1 * health), 1, 0)

    log_odds = -0.85 + 0.33 * (year - 2016.5) + np.array([0.3, 0, -0.35])[site] + 0.15 * male
    propensity = special.expit(log_odds + 0.25 * health + 0.01 * (age - 35))
    insti = np.where(rng.random(n) < propensity, 1, 0)

    root_cd4 = 8 + 0.72 * base + 0.002 * (base - 17) ** 2 + 0.35 * np.log(months / 6.5)
    root_cd4 += 0.6 * (rna - 4.7) - 0.02 * (age - 35) + 0.1 * (year - 2016.5) - 0.5 * aids
    root_cd4 += insti * (0.15 + 0.5 * male + 0.03 * (base - 17)) + 1.6 * rng.logistic(size=n)

    # The viral load is above its detection limit where this is positive.
    excess = -1.18 + 0.75 * (rna - 4.7) - 0.7 * insti - 0.15 * (months - 6.5) - 0.2 * health
    excess += np.array([0, 0, 0.25])[site] - 0.05 * (year - 2016.5) + rng.logistic(size=n)
    frame = pd.DataFrame(
        {
            "cd4": np.round(np.logaddexp(1, root_cd4) ** 2).astype(int),
            "viral_load": np.round(40 * 10 ** (5 * np.tanh(np.maximum(excess, 0) / 6))).astype(int),
            "insti": insti,
            "age": age,
            "sex": np.where(male, "male", "female"),
            "site": np.array(["A", "B", "C"])[site],
            "route": route,
            "prior_aids": aids,
            "year": year,
            "months": months,
            "sqrt_cd4_base": base,
            "log_rna_base": rna,
        }
    )
    frame.attrs["source"] = "Synthetic data from qtecpm.datasets.simulate_hiv: not real patients."
    return frame


def simulate_survival(n: int = 1000, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
    """Draw a cohort with a censored time and a competing risk.

    Older and sicker people are treated more often, and relapse and die sooner. Treatment multiplies
    the hazard of relapse by 0.6, and leaves that of death as it is. Older people leave the study
    sooner, and follow-up ends at ten years.

    Parameters
    ----------
    n : int, default 1000
        The number of rows.
    seed : int or numpy.random.Generator, optional
        For repeatable draws.

    Returns
    -------
    pandas.DataFrame
        With ``treated``, ``age``, ``stage`` (1 to 3) and ``years`` of follow-up. ``status`` is 1
        for a relapse, 2 for death before one, and 0 if censored. ``event`` is 1 for either.

    Examples
    --------
    >>> import qtecpm
    >>> qtecpm.datasets.simulate_survival(500, seed=1).columns.tolist()
    ['years', 'status', 'event', 'treated', 'age', 'stage']
    """
    rng, n = _generator(seed), whole_number("n", n, 1)
    age, stage = rng.normal(60, 10, n).round(), rng.integers(1, 4, n)
    decades, step = (age - 60) / 10, stage - 2
    treated = rng.random(n) < special.expit(0.4 * decades + 0.6 * step)
    # Of censoring, relapse and death, each year.
    hazards = [
        0.05 * np.exp(0.4 * decades),
        0.16 * np.exp(0.2 * decades + 0.6 * step) * 0.6**treated,
        0.04 * np.exp(0.6 * decades),
    ]
    times = rng.exponential(size=(3, n)) / hazards
    times[0] = np.minimum(times[0], 10)
    status = times.argmin(axis=0)
    columns = {"status": status, "event": 1 * (status > 0), "treated": 1 * treated}
    return pd.DataFrame({"years": times.min(axis=0), **columns, "age": age, "stage": stage})
