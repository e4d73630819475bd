"""Coverage and bias of the sensitivity bounds, with a planted confounder of known strength."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm

GAMMA, LEVELS, THRESHOLD = 2.0, [0.1, 0.5, 0.9], 1.2
EFFECTS = ["QTE(0.1)", "QTE(0.5)", "QTE(0.9)", "PTE", "ATE", "WIN"]
RIGHT, WRONG = "x1 + x2", "x1"


class Cell(NamedTuple):
    """The confounder sets the outcome's rank in a share ``acting`` of the rows."""

    acting: float = 1.0
    outcome: str = RIGHT
    propensity: str = RIGHT
    rows: int = 1000
    target: str = "all"


CELLS = {
    "Worst case, both models right": Cell(),
    "Worst case, propensity wrong": Cell(propensity=WRONG),
    "Worst case, outcome model wrong": Cell(outcome=WRONG),
    "Worst case, on the treated": Cell(target="treated"),
    "Worst case, 200 rows": Cell(rows=200),
    "Milder, both models right": Cell(0.7),
    "Milder, propensity wrong": Cell(0.7, propensity=WRONG),
    "Milder, outcome model wrong": Cell(0.7, outcome=WRONG),
}


def draw(rows: int, acting: float, seed: int) -> pd.DataFrame:
    """A hidden u multiplies the odds of treatment by GAMMA or its inverse, and raises outcomes.

    It splits each outcome's ranks where that does most harm. Within an arm, ranks stay uniform, so
    the logit CPM is right for what is seen.
    """
    rng = np.random.default_rng(seed)
    x1, x2 = rng.normal(size=(2, rows))
    a = rng.random(rows) < special.expit(0.4 * x1 + 0.5 * x2)
    u = rng.random(rows) < np.where(a, GAMMA, 1) / (1 + GAMMA)
    split, free = np.array([[GAMMA], [1]]) / (1 + GAMMA), rng.random((2, rows))
    ranks = np.where(u, split + (1 - split) * free, split * free)
    ranks = np.where(rng.random(rows) < acting, ranks, free)
    y0, y1 = np.exp((0.8 * x1 + 0.8 * x2 + np.array([[0], [1.2]]) + special.logit(ranks)) / 5)
    return pd.DataFrame({"y": np.where(a, y1, y0), "a": a, "x1": x1, "x2": x2, "y0": y0, "y1": y1})


@cache
def truth(acting: float, target: str) -> list[float]:
    """From both potential outcomes of four million people."""
    people = draw(4_000_000, acting, seed=12345)
    people = people[people["a"]] if target == "treated" else people
    y0, y1 = np.sort(people["y0"]), np.sort(people["y1"])
    quantiles = np.quantile(y1, LEVELS) - np.quantile(y0, LEVELS)
    risk = np.mean(y1 <= THRESHOLD) - np.mean(y0 <= THRESHOLD)
    return [*quantiles, risk, y1.mean() - y0.mean(), y0.searchsorted(y1).mean() / len(y0)]


def sensitivity_trial(seed: int, name: str, true: list[float]) -> pd.DataFrame:
    cell = CELLS[name]
    data = draw(cell.rows, cell.acting, seed)
    model = qtecpm.qte(f"y ~ {cell.outcome}", data, propensity=f"a ~ {cell.propensity}")
    result = model.fit(LEVELS, THRESHOLD, ate=True, win_probability=True, target=cell.target)
    bounds = result.sensitivity(GAMMA).summary_frame()
    # The confounder flatters the treatment, so the truth lies at this end.
    bounds["estimate"] = bounds["lower"].mask(bounds["estimand"] == "PTE", bounds["upper"])
    plain = scored(result.summary_frame(), true)["covers"]
    return scored(bounds, true, design=name, effect=EFFECTS, plain=plain)


def main() -> None:
    options = parser_for(__doc__, datasets=1000).parse_args()
    cells = [{"name": name, "true": truth(x.acting, x.target)} for name, x in CELLS.items()]
    trials = run(sensitivity_trial, cells, options)
    # An unbounded estimate has no error to average.
    trials["error"] = trials["error"].replace([-np.inf, np.inf], np.nan)
    by_cell = trials.groupby(["design", "effect"], sort=False)
    plain = by_cell["plain"].mean().groupby("design").max()
    print_table(by_cell["covers"].mean().unstack(sort=False).assign(**{"plain, most": plain}))
    bias = (by_cell["error"].mean() / by_cell["error"].std()).unstack(sort=False)
    print_table(bias[bias.index.str.startswith("Worst")], digits=2)


if __name__ == "__main__":
    main()
