"""Coverage with lost outcomes and with multiple imputations, beside that of complete cases."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special, stats
from small_designs import LEVELS, Design, draw, truth

import qtecpm

DESIGN = Design(1000, covariates=2, slope=0.8)
EFFECTS = ["QTE(0.25)", "QTE(0.5)", "QTE(0.75)", "PTE", "ATE", "WIN"]
RIGHT = "y ~ x0 + x1", "a ~ I(x0 + x1)", "~ a * (x0 + x1)"
# It lacks x0 - x1, which predicts the outcome and dropout, but is no confounder.
WRONG = "y ~ I(x0 + x1)"
# The outcome's formula, the propensity's, and that of dropout, which complete cases lack.
DROPOUT: dict[str, tuple[str, str, str | None]] = {
    "All three right": RIGHT,
    "Outcome model right, the others wrong": (RIGHT[0], "a ~ x1", "~ a"),
    "Outcome model wrong, the others right": (WRONG, *RIGHT[1:]),
    "Complete cases, both models right": (*RIGHT[:2], None),
    "Complete cases, outcome model wrong": (WRONG, RIGHT[1], None),
}
LIMIT = 0.75
OUTCOMES: dict[str, Callable[[Any], Any]] = {
    "skewed": np.asarray,
    "count": lambda y: np.floor(3 * y),
    "limit": lambda y: np.maximum(y, LIMIT),
}


class Imputed(NamedTuple):
    """No imputations are complete cases, and one is analysed as if it were the data."""

    outcome: str = "skewed"
    lost: str = "x0"
    copies: int = 10
    rows: int = DESIGN.rows
    reps: int = 0


IMPUTED = {
    "A skewed outcome": Imputed(),
    "A count": Imputed("count"),
    "A detection limit": Imputed("limit"),
    "The outcome imputed": Imputed(lost="y"),
    "200 rows, 5 imputations": Imputed(copies=5, rows=200),
    "The same, by the bootstrap": Imputed(copies=5, rows=200, reps=100),
    "One imputation": Imputed(copies=1),
    "Complete cases": Imputed(copies=0),
}


def scores(model: qtecpm.QTE, outcome: str, name: str, **options: Any) -> pd.DataFrame:
    """The three QTEs and their band, and for a skewed outcome the other effects too."""
    known, shape = truth(DESIGN), OUTCOMES[outcome]
    true = [*shape(known.treated[:3]) - shape(known.control[:3])]
    if outcome == "skewed":
        true += [*(known.treated - known.control)[4:], known.win]
        options |= {"thresholds": known.thresholds[1], "ate": True, "win_probability": True}
    result = model.fit(LEVELS, **options)
    each = scored(result.summary_frame(), true, design=name, effect=EFFECTS[: len(true)])
    band = scored(result.summary_frame(simultaneous=True), true)["covers"][: len(LEVELS)].min()
    return pd.concat([each, pd.DataFrame([{"design": name, "effect": "Band", "covers": band}])])


def dropout_trial(seed: int, name: str) -> pd.DataFrame:
    """30% of the outcomes are lost: mostly high ones among the treated."""
    data, rng = draw(DESIGN, seed), np.random.default_rng([seed, 1])
    log_odds = -1.12 + 0.4 * data["x0"] + data["a"] * (0.3 + 0.7 * (data["x0"] - data["x1"]))
    data["y"] = data["y"].mask(rng.random(len(data)) < special.expit(log_odds))
    formula, propensity, observed = DROPOUT[name]
    model = qtecpm.qte(formula, data, propensity=propensity, observed=observed)
    return scores(model, "skewed", name).assign(lost=100 * data["y"].isna().mean())


def impute(values: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One draw from a Bayesian linear regression of ``values`` on ``x``."""
    lost = np.isnan(values)
    fitted, rss, *_ = np.linalg.lstsq(x[~lost], values[~lost], rcond=None)
    sd = np.sqrt(rss[0] / rng.chisquare((~lost).sum() - x.shape[1]))
    drawn = rng.multivariate_normal(fitted, sd**2 * np.linalg.inv(x[~lost].T @ x[~lost]))
    return np.where(lost, x @ drawn + sd * rng.normal(size=len(x)), values)


def imputation_trial(seed: int, name: str) -> pd.DataFrame:
    """40% of a confounder is lost, by outcome and arm, or of the outcome, by a confounder."""
    cell, rng = IMPUTED[name], np.random.default_rng([seed, 1])
    data = draw(Design(cell.rows, DESIGN.covariates, slope=DESIGN.slope), seed)
    data["y"] = OUTCOMES[cell.outcome](data["y"])
    normal_scores = special.ndtri(stats.rankdata(data["y"]) / (cell.rows + 1))
    cause = data["x0"] if cell.lost == "y" else normal_scores
    lost = rng.random(cell.rows) < special.expit(-0.55 + data["a"] * cause)
    data[cell.lost] = data[cell.lost].mask(lost)
    x = np.column_stack([np.ones(cell.rows), data["a"], data["x1"], cause])
    if cell.lost == "y":
        logs = np.log(data["y"].to_numpy())
        copies = [data.assign(y=np.exp(impute(logs, x, rng))) for _ in range(cell.copies)]
    else:
        x0 = data["x0"].to_numpy()
        copies = [data.assign(x0=impute(x0, x, rng)) for _ in range(cell.copies)]
    model = qtecpm.qte(
        RIGHT[0],
        copies if cell.copies > 1 else [*copies, data][0],
        propensity=RIGHT[1],
        detection_limit=LIMIT if cell.outcome == "limit" else None,
    )
    bootstrap = {"cov_type": "bootstrap", "cov_kwds": {"reps": cell.reps, "seed": seed}}
    options = bootstrap if cell.reps else {}
    return scores(model, cell.outcome, name, **options).assign(lost=100 * lost.mean())


def main() -> None:
    options = parser_for(__doc__, datasets=1000).parse_args()
    # The bootstrap is slow, and gets half as many data sets.
    fewer = argparse.Namespace(**{**vars(options), "datasets": max(options.datasets // 2, 1)})
    dropout = run(dropout_trial, ({"name": name} for name in DROPOUT), options)
    imputed = pd.concat(
        run(imputation_trial, [{"name": name}], fewer if cell.reps else options)
        for name, cell in IMPUTED.items()
    )
    for trials in (dropout, imputed):
        coverage = trials.pivot_table("covers", "design", "effect", sort=False)
        lost = trials.groupby("design")["lost"].mean()
        table = coverage[[*EFFECTS, "Band"]].assign(**{"% lost": lost})
        print_table(table.astype(object).where(table.notna(), ""))


if __name__ == "__main__":
    main()
