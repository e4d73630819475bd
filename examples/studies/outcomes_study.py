"""Coverage of the default 95% intervals for outcomes with masses and gaps."""

import numpy as np
import pandas as pd
from latent import Observed, Population
from runner import parser_for, print_table, run, scored

import qtecpm

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
# Levels at the edge of each arm's mass: inside it, on it, and beyond it.
AROUND_EDGE = [-0.02, 0.0, 0.001, 0.02]


def costs(latent: np.ndarray) -> np.ndarray:
    return np.where(latent <= -0.2, 0, 500 + 400 * np.exp(latent))


# The outcome, the latent value at the edge of one of its masses, and the treatment's shift.
OUTCOMES: dict[str, tuple[Observed, float, float]] = {
    "detection limit": (lambda x: 40 * np.exp(np.maximum(x + 0.2, 0)), -0.2, 0.5),
    "counts": (lambda x: np.floor(2 * np.exp(0.6 * x)), 0.0, 0.5),
    "binary": (lambda x: (x > 0.4).astype(int), 0.4, 0.5),
    "binary, no effect": (lambda x: (x > 0.4).astype(int), 0.4, 0.0),
    "five-point score": (lambda x: np.digitize(x, [-1.2, -0.3, 0.6, 1.5]), 0.6, 0.5),
    "rounded": (lambda x: np.round(5 * x), 0.1, 0.5),
    "capped": (lambda x: np.minimum(x, 0.9), 0.9, 0.5),
    "costs": (costs, -0.2, 0.5),
    "costs, no effect": (costs, -0.2, 0.0),
    "continuous": (np.exp, 0.0, 0.5),
}


def outcome_trial(seed: int, outcome: str, n: int) -> pd.DataFrame:
    observed, edge, shift = OUTCOMES[outcome]
    population = Population((0.0, shift))
    edges = sorted(
        {population.cdf(arm, edge) + d for arm in (0, 1) for d in AROUND_EDGE} - {*LEVELS}
    )
    levels = LEVELS + edges
    model = qtecpm.qte("y ~ x1 + x2", population.draw(n, seed, observed), propensity="a ~ x1 + x2")
    result = model.fit(levels, observed(np.array([edge - 1e-9])))
    truth = [*population.qte(levels, observed), *population.pte([edge])]
    kinds = ["five levels"] * len(LEVELS) + ["at an edge"] * len(edges) + ["PTE"]
    return scored(result.summary_frame(), truth, outcome=outcome, n=n, kind=kinds)


def main() -> None:
    options = parser_for(__doc__, datasets=2000).parse_args()
    trials = run(
        outcome_trial, ({"outcome": o, "n": n} for o in OUTCOMES for n in (200, 1000)), options
    )
    cells = trials.groupby(["outcome", "n", "kind", "level"], sort=False)["covers"].mean()
    least = cells.groupby(["outcome", "n", "kind"], sort=False).min().unstack(["n", "kind"])
    print_table(
        least.set_axis([f"n = {n:,}: {kind}" for n, kind in least], axis=1).loc[list(OUTCOMES)]
    )


if __name__ == "__main__":
    main()
