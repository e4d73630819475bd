"""Bias and coverage with weights, clusters, targets and three arms, and of bands."""

import numpy as np
import pandas as pd
from latent import Observed, Population
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm

N, CLUSTERS = 1000, 50
# The outcome formula and the propensity's. A wrong one leaves out the confounder x2.
SCENARIOS = {
    "both right": ("y ~ x1 + x2", "a ~ x1 + x2"),
    "outcome wrong": ("y ~ x1", "a ~ x1 + x2"),
    "propensity wrong": ("y ~ x1 + x2", "a ~ x1"),
}
DESIGNS = [
    "plain",
    "sampling weights",
    "50 clusters",
    "target treated",
    "target control",
    "three arms",
]
LEVELS, GRID = [0.25, 0.5, 0.75], np.arange(2, 19) / 20


def skewed(latent: np.ndarray) -> np.ndarray:
    return np.exp(latent / 2)


def counts(latent: np.ndarray) -> np.ndarray:
    return np.floor(2 * np.exp(0.6 * latent))


def fitted(
    population: Population,
    observed: Observed,
    seed: int,
    design: str,
    scenario: str,
    **options: object,
) -> qtecpm.QTEResults:
    data = population.draw(
        N * (1 + (design == "sampling weights")),
        seed,
        observed,
        CLUSTERS * (design == "50 clusters"),
    )
    weights = None
    if design == "sampling weights":
        # Selection depends on the outcome, so an unweighted analysis would be biased.
        chance = 0.2 + 0.6 * special.expit(data["latent"] - data["a"] * data["x2"])
        data = data.assign(w=1 / chance)[
            np.random.default_rng([seed, 1]).random(len(data)) < chance
        ]
        weights = "w"
    formula, propensity = SCENARIOS[scenario]
    model = qtecpm.qte(formula, data, propensity=propensity, link="probit", weights=weights)
    clusters = {"groups": "cluster"} if design == "50 clusters" else None
    target = design.removeprefix("target ") if design.startswith("target") else "all"
    return model.fit(cov_kwds=clusters, target=target, **options)


def effect_trial(seed: int, design: str, scenario: str) -> pd.DataFrame:
    population = Population((0.0, 0.4, -0.3) if design == "three arms" else (0.0, 0.4), 0.3)
    target = {"target treated": 1, "target control": 0}.get(design)
    arms = range(1, len(population.shifts))

    def mean(arm: int) -> float:
        weights, means = population.mixture(arm, target)
        return float(weights @ np.exp(means / 2 + 1 / 8))

    truth = [
        *(x for arm in arms for x in population.qte(LEVELS, skewed, arm, target)),
        *(population.pte([0.0], arm, target)[0] for arm in arms),
        *(mean(arm) - mean(0) for arm in arms),
        *(population.win(arm, target) for arm in arms),
    ]
    options = {"quantiles": LEVELS, "thresholds": [1.0], "ate": True, "win_probability": True}
    result = fitted(population, skewed, seed, design, scenario, **options)
    return scored(result.summary_frame(), truth, design=design, scenario=scenario)


def band_trial(seed: int, case: str, scenario: str) -> pd.DataFrame:
    population = Population()
    observed = counts if case == "counts" else skewed
    latent = np.log(np.arange(1, 7) / 2) / 0.6 if case == "counts" else np.linspace(-1.2, 1.8, 13)
    options = {"quantiles": GRID, "thresholds": observed(latent - 1e-9)}
    result = fitted(population, observed, seed, case, scenario, **options)
    truth = [*population.qte(GRID, observed), *population.pte(latent)]
    frame = scored(result.summary_frame(simultaneous=True), truth)
    whole = frame.groupby("estimand", sort=False)["covers"].min()
    return whole.reset_index().assign(case=case, scenario=scenario)


def ranges(cells: pd.Series, rows: str, columns: str) -> pd.DataFrame:
    """The least and the greatest value among the cells of each row and column."""
    grouped = cells.groupby([rows, columns], sort=False)
    return grouped.agg(lambda x: f"{x.min():.1f} to {x.max():.1f}").unstack(sort=False)


def main() -> None:
    options = parser_for(__doc__, datasets=1000).parse_args()
    trials = run(
        effect_trial, ({"design": d, "scenario": s} for d in DESIGNS for s in SCENARIOS), options
    )
    cells = trials.groupby(
        ["design", "scenario", "estimand", "contrast", "level"], sort=False, dropna=False
    )
    bias = (cells["error"].mean() / cells["error"].std()).abs().groupby("design").max()
    table = ranges(cells["covers"].mean(), "design", "estimand")
    print_table(table.assign(**{"largest bias / SD": bias}), digits=2)

    cases = ["skewed", "counts", "50 clusters"]
    trials = run(
        band_trial, ({"case": c, "scenario": s} for c in cases for s in SCENARIOS), options
    )
    cells = trials.groupby(["case", "scenario", "estimand"], sort=False)
    print_table(ranges(cells["covers"].mean(), "case", "estimand"))


if __name__ == "__main__":
    main()
