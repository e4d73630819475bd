"""Why OR-CPM-icdf differs from the paper's: the same curves, read in three ways."""

from pathlib import Path

import numpy as np
import pandas as pd
from paper_estimators import TRUE_QTE, model_for
from replication import PAPER_DATASETS
from runner import parser_for, print_table, run

import qtecpm

LEVELS = np.array([*TRUE_QTE])
KEYS = ["n", "outcome_model", "level"]
# R's orm reports the outcome's values to this many decimals.
DECIMALS = 7
# The authors' code looks an outcome up among those with this much slack.
SLACK = 1e-8


def authors_rule(y: np.ndarray, cdf: np.ndarray) -> np.ndarray:
    """A broken line through a point at each height, which lies between that value and the next.

    The point moves from the next value to its own as the height rises. Of equal heights, the last
    counts.
    """
    nearness = np.minimum((cdf - cdf[0]) / (cdf[-2] - cdf[0]), 1)
    points = y + (1 - nearness) * np.diff(y, append=y[-1])
    is_last = np.diff(cdf, append=np.inf) > 0
    return np.interp(LEVELS, cdf[is_last], points[is_last])


def looked_up(y: np.ndarray, cdf: np.ndarray) -> np.ndarray:
    """An outcome that was rounded up by more than the slack gets the height of the one before."""
    return np.append(0, cdf)[y.round(DECIMALS).searchsorted(y + SLACK, "right")]


def reading_trial(seed: int, n: int, outcome_model: str) -> pd.DataFrame:
    """The error of each reading."""
    data = qtecpm.datasets.simulate(n, seed)
    model = model_for("OR-CPM-icdf", data, (outcome_model, "right"))
    result = model.fit(LEVELS, method="or", interpolate=True, cov_type="none")
    y = np.unique(data["y"])
    control, treated = result.cdf(y).to_numpy().T
    effects = {
        "our rule": result.params.to_numpy(),
        "their rule": authors_rule(y, treated) - authors_rule(y, control),
        "their rule and look-up": (
            authors_rule(y, looked_up(y, treated)) - authors_rule(y, looked_up(y, control))
        ),
    }
    errors = pd.DataFrame(effects).sub([*TRUE_QTE.values()], axis=0)
    return errors.assign(n=n, outcome_model=outcome_model, level=LEVELS)


def main() -> None:
    options = parser_for(__doc__, datasets=4000).parse_args()
    cells = ({"n": n, "outcome_model": x} for n in (1000, 500) for x in ("right", "wrong"))
    bias = run(reading_trial, cells, options).drop(columns="seed").groupby(KEYS, sort=False).mean()
    paper = pd.read_csv(Path(__file__).parent / "paper_tables.csv")
    paper = paper.query("estimator == 'OR-CPM-icdf' and propensity == 'right'").set_index(KEYS)
    error = np.sqrt(paper["var"] * (1 / PAPER_DATASETS + 1 / options.datasets))
    table = bias.assign(**{"the paper": paper["bias"], "Monte Carlo error": error})
    print_table(table.xs(0.9, level="level").rename_axis(["n", "outcome model"]), digits=3)
    gaps = bias.sub(table["the paper"], axis=0).abs().div(table["Monte Carlo error"], axis=0)
    over_all_levels = {"largest gap, in errors": gaps.max(), "gaps over 3": (gaps > 3).sum()}
    print_table(pd.DataFrame(over_all_levels).rename_axis("reading"))


if __name__ == "__main__":
    main()
