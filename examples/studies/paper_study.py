"""Rerun the paper's simulation study, for any of its sample sizes, levels and estimators."""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from paper_estimators import ESTIMATORS, SCENARIOS, THRESHOLD, TRUE_PTE, TRUE_QTE, model_for
from runner import parser_for, print_table, run, scored

import qtecpm

CELL = ["n", "estimator", "cov_type", "outcome_model", "propensity", "level"]


def paper_trial(
    seed: int, n: int, estimator: str, cov_type: str, levels: list[float], reps: int
) -> pd.DataFrame:
    """One data set, under all four scenarios."""
    data, frames = qtecpm.datasets.simulate(n, seed), []
    keywords = {"reps": reps, "seed": seed, "n_jobs": 1, "progress": False} if reps else None
    for scenario in SCENARIOS:
        result = model_for(estimator, data, scenario).fit(
            levels, [THRESHOLD], cov_type=cov_type, cov_kwds=keywords, **ESTIMATORS[estimator][1]
        )
        frames.append(result.summary_frame())
    truth = [*map(TRUE_QTE.get, levels), TRUE_PTE]
    outcome_model, propensity = np.repeat(SCENARIOS, len(truth), axis=0).T
    cell = dict(zip(CELL, [n, estimator, cov_type, outcome_model, propensity], strict=False))
    return scored(pd.concat(frames, ignore_index=True), truth * len(SCENARIOS), **cell)


def study(
    options: argparse.Namespace,
    sizes: Sequence[int],
    estimators: Sequence[str],
    cov_types: Sequence[str] = ("none",),
    levels: Sequence[float] = tuple(TRUE_QTE),
) -> pd.DataFrame:
    """Each cell's performance. The level 7.95 is the PTE."""
    cells = (
        {
            "n": n,
            "estimator": name,
            "cov_type": kind,
            "levels": list(levels),
            "reps": options.reps * (kind == "bootstrap"),
        }
        for n, name, kind in product(sizes, estimators, cov_types)
    )
    trials = run(paper_trial, cells, options)
    trials = trials.assign(square=trials["error"] ** 2, size=trials["error"].abs())
    table = trials.groupby(CELL, sort=False).agg(
        datasets=("error", "size"),
        bias=("error", "mean"),
        var=("error", "var"),
        rmse=("square", "mean"),
        square_sd=("square", "std"),
        medae=("size", "median"),
        se=("std_err", "mean"),
        coverage=("covers", "mean"),
    )
    return table.assign(
        rmse=np.sqrt(table["rmse"]), coverage=table["coverage"].where(table["se"].notna())
    )


def main() -> None:
    parser = parser_for(__doc__, datasets=1000)
    parser.add_argument("--n", type=int, nargs="+", default=[1000])
    parser.add_argument("--levels", type=float, nargs="+", default=list(TRUE_QTE), choices=TRUE_QTE)
    parser.add_argument("--estimators", nargs="+", default=list(ESTIMATORS), choices=ESTIMATORS)
    parser.add_argument("--cov-types", nargs="+", default=["none"], help="for coverage")
    parser.add_argument("--reps", type=int, default=500, help="bootstrap replicates")
    options = parser.parse_args()
    table = study(options, options.n, options.estimators, options.cov_types, options.levels)
    print_table(table.drop(columns="square_sd").dropna(axis=1, how="all"), digits=4)


if __name__ == "__main__":
    main()
