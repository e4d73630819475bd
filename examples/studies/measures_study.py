"""Coverage for tail means, spread and inequality, as the outcome grows more skewed."""

import warnings

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm
from qtecpm.measures import SD, Gini, Mean, QuantileRange, TrimmedMean

MEASURES = {
    "top 10%": TrimmedMean(0.9, 1),
    "middle 80%": TrimmedMean(0.1, 0.9),
    "90-10": QuantileRange(0.1, 0.9),
    "IQR": QuantileRange(0.25, 0.75),
    "SD": SD(),
    "Gini": Gini(),
    "mean root": Mean(np.sqrt),
}
# Each is a function of a latent outcome that is nearly standard normal.
OUTCOMES = {
    "normal": lambda z: 10 + z,
    "counts": lambda z: np.floor(3 * np.exp(z / 2)),
    **{f"log-normal {s:g}": lambda z, s=s: np.exp(s * z) for s in (0.5, 1, 1.5)},
}
FORMULAS = {
    "outcome": ("y ~ x", "a ~ x + z"),
    "propensity": ("y ~ x + z", "a ~ x"),
}


def people(rng: np.random.Generator, rows: int, outcome: str) -> pd.DataFrame:
    """Treatment moves the outcome up, and spreads it out."""
    x, z = rng.normal(size=rows), rng.choice([-1, 1], rows)
    latent = 0.4 * x + 0.3 * z + 0.85 * rng.normal(size=rows)
    y0, y1 = OUTCOMES[outcome](latent), OUTCOMES[outcome](0.3 + 1.1 * latent)
    a = rng.random(rows) < special.expit(-0.2 + 0.5 * x + 0.4 * z)
    return pd.DataFrame({"y": np.where(a, y1, y0), "a": a, "x": x, "z": z, "y0": y0, "y1": y1})


def plain_values(y: np.ndarray) -> np.ndarray:
    """The measures of one large sample, without the package."""
    y, n = np.sort(y), len(y)
    q10, q25, q75, q90 = np.quantile(y, [0.1, 0.25, 0.75, 0.9], method="inverted_cdf")
    gini = (2 * np.arange(n) + 1 - n) @ y / (n * y.sum())
    top, middle = y[9 * n // 10 :].mean(), y[n // 10 : 9 * n // 10].mean()
    return np.array([top, middle, q90 - q10, q75 - q25, y.std(), gini, np.sqrt(y).mean()])


def true_values(outcome: str) -> list[list[float]]:
    """The treated and the control values."""
    everyone = people(np.random.default_rng(2**31), 4_000_000, outcome)
    return [plain_values(everyone[name].to_numpy()).tolist() for name in ("y1", "y0")]


def measures_trial(
    seed: int, outcome: str, wrong: str, scale: str, rows: int, truth: list[list[float]]
) -> pd.DataFrame:
    """One data set, with each effect's coverage and whether a warning names it."""
    data, (formula, propensity) = (
        people(np.random.default_rng(seed), rows, outcome),
        FORMULAS[wrong],
    )
    model = qtecpm.qte(formula, data, propensity=propensity, link="probit")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit([], measures=[*MEASURES.values()], scale=scale)
    said = " ".join(str(x.message) for x in caught)
    treated, control = np.array(truth)
    own = result.potential_outcomes()
    return scored(
        result.summary_frame(),
        treated / control if scale == "ratio" else treated - control,
        measure=[*MEASURES],
        warned=[100 * (label in said) for label in result.params.index],
        arm_covers=scored(own[own["arm"] == 1], treated)["covers"].to_numpy(),
        outcome=outcome,
        wrong=wrong,
        scale=scale,
    )


def main() -> None:
    """Print the coverage of effects and of the treated arm's values, and how often it warns."""
    parser = parser_for(__doc__, 1000)
    parser.add_argument("--outcomes", nargs="+", default=[*OUTCOMES], choices=OUTCOMES)
    parser.add_argument("--scale", default="difference", choices=["difference", "ratio"])
    parser.add_argument("--rows", type=int, default=1000)
    options = parser.parse_args()
    cells = [
        {
            "outcome": outcome,
            "wrong": wrong,
            "scale": options.scale,
            "rows": options.rows,
            "truth": truth,
        }
        for outcome, truth in zip(options.outcomes, map(true_values, options.outcomes), strict=True)
        for wrong in FORMULAS
    ]
    found = run(measures_trial, cells, options)
    for column in ("covers", "arm_covers", "warned"):
        print(column)
        print_table(found.pivot_table(column, ["outcome", "wrong"], "measure", sort=False))


if __name__ == "__main__":
    main()
