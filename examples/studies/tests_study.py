"""How often each test rejects at 5%: its size in confounded studies, and its power."""

import numpy as np
import pandas as pd
from latent import Observed, Population
from runner import parser_for, print_table, run
from scipy import special, stats

import qtecpm

# Each is a function of a latent outcome that has a mean of 0 and a variance of 1.
OUTCOMES: dict[str, Observed] = {
    "log-normal": np.exp,
    "counts": lambda z: stats.poisson.ppf(special.ndtr(z), 1.5),
    "85% zeros": lambda z: np.maximum(np.exp(z) - np.exp(1.036), 0),
    "five-point": lambda z: 1.0 + np.searchsorted([-1.1, -0.3, 0.5, 1.3], z),
    "detection limit": np.exp,
}
# It hides 40% of the outcomes.
LIMIT = 0.776
# Rows and clusters.
DESIGNS = {"200": (200, 0), "1,000": (1000, 0), "40 clusters": (1000, 40)}
LATENT_SD = np.sqrt(1.65)
# What treatment does to a normal or a Laplace outcome, for e in units of 1 / sqrt(rows).
ALTERNATIVES = {
    "shift": lambda z, e: z + 5 * e,
    "Laplace shift": lambda z, e: stats.laplace.ppf(special.ndtr(z)) + 5.5 * e,
    "spread": lambda z, e: z * np.exp(6 * e),
    "top fifth": lambda z, e: z + 35 * e * np.maximum(z - 0.84, 0),
}


def model_of(data: pd.DataFrame, outcome: str, terms: str) -> qtecpm.QTE:
    limit = LIMIT if outcome == "detection limit" else None
    return qtecpm.qte(f"y ~ {terms}", data, propensity=f"a ~ {terms}", detection_limit=limit)


def rejections(pvalues: dict[str, float], **labels: str) -> pd.DataFrame:
    rejects = 100.0 * (np.array([*pvalues.values()]) < 0.05)
    return pd.DataFrame({"test": [*pvalues], "rejects": rejects, **labels})


def confounded(seed: int, outcome: str, design: str, population: Population) -> pd.DataFrame:
    rows, clusters = DESIGNS[design]
    return population.draw(rows, seed, lambda z: OUTCOMES[outcome](z / LATENT_SD), clusters)


def sampling(design: str) -> dict[str, str]:
    return {"groups": "cluster"} if DESIGNS[design][1] else {}


def size_trial(seed: int, outcome: str, design: str) -> pd.DataFrame:
    """Treatment does nothing, which is also the boundary of dominance."""
    data = confounded(seed, outcome, design, Population((0.0, 0.0)))
    model, has_mean = model_of(data, outcome, "x1 + x2"), outcome != "detection limit"
    result = model.fit([], win_probability=True, cov_kwds=sampling(design))
    pvalues = {
        "equal distributions": result.test_equal_distributions().pvalue,
        "dominance": result.test_dominance(seed % 2).pvalue,
    }
    asked = {"ate": has_mean, "win_probability": True, "cov_kwds": sampling(design)}
    result = model.fit([], OUTCOMES[outcome](np.array([0.2])), by="x1", **asked)
    for name in ("PTE", "ATE", "WIN") if has_mean else ("PTE", "WIN"):
        pvalues[f"heterogeneity, {name}"] = result.test_heterogeneity(estimand=name).pvalue
    return rejections(pvalues, outcome=outcome, design=design)


QUANTILE_CASES = {
    "no effect (all true)": (Population((0.0, 0.0)), np.exp),
    "constant shift (last two true)": (Population((0.0, 0.25)), np.asarray),
    "growing, unequal effect (none true)": (Population((0.0, 0.1), 0.4), np.exp),
}


def quantile_trial(seed: int, case: str, design: str) -> pd.DataFrame:
    """Five levels of a continuous outcome, in two subgroups."""
    (population, observed), (rows, clusters) = QUANTILE_CASES[case], DESIGNS[design]
    data = population.draw(rows, seed, lambda z: observed(z / LATENT_SD), clusters)
    result = model_of(data, "", "x1 + x2").fit(by="x1", cov_kwds=sampling(design))
    names = ["test_no_effect", "test_constant_effect", "test_heterogeneity"]
    return rejections({x: getattr(result, x)().pvalue for x in names}, case=case, design=design)


def power_trial(seed: int, outcome: str, alternative: str, design: str) -> pd.DataFrame:
    """A trial without covariates, beside the two classical tests."""
    rng, rows = np.random.default_rng(seed), DESIGNS[design][0]
    arm = rng.integers(2, size=rows)
    y = OUTCOMES[outcome](ALTERNATIVES[alternative](rng.normal(size=rows), arm / np.sqrt(rows)))
    result = model_of(pd.DataFrame({"y": y, "a": arm}), outcome, "1").fit(0.5)
    seen = np.maximum(y, LIMIT) if outcome == "detection limit" else y
    pvalues = {
        "equal distributions": result.test_equal_distributions().pvalue,
        "Kolmogorov–Smirnov": stats.ks_2samp(seen[arm == 1], seen[arm == 0]).pvalue,
        "Wilcoxon": stats.mannwhitneyu(seen[arm == 1], seen[arm == 0]).pvalue,
    }
    return rejections(pvalues, case=f"{outcome}, {alternative}", design=design)


def print_rates(trials: pd.DataFrame, rows: str) -> None:
    # The batches are read back from files, where 200 is a number.
    rates = trials.astype({"design": str}).groupby([rows, "design", "test"], sort=False)["rejects"]
    print_table(rates.mean().unstack(sort=False))


def main() -> None:
    options = parser_for(__doc__, datasets=2000).parse_args()
    cells = [{"outcome": x, "design": d} for x in OUTCOMES for d in DESIGNS]
    print_rates(run(size_trial, cells, options), "outcome")
    null, *others = QUANTILE_CASES
    cells = [{"case": null, "design": d} for d in DESIGNS]
    cells += [{"case": x, "design": "1,000"} for x in others]
    print_rates(run(quantile_trial, cells, options), "case")
    cases = [(x, "shift") for x in OUTCOMES] + [("log-normal", x) for x in [*ALTERNATIVES][1:]]
    cells = [
        {"outcome": x, "alternative": a, "design": d} for x, a in cases for d in [*DESIGNS][:2]
    ]
    print_rates(run(power_trial, cells, options), "case")


if __name__ == "__main__":
    main()
