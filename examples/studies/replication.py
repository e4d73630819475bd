"""Set our results beside the paper's tables."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from paper_estimators import ESTIMATORS, SCENARIOS, THRESHOLD, TRUE_QTE
from paper_study import study
from runner import parser_for, print_table

HERE = Path(__file__).parent
KEYS = ["n", "estimator", "outcome_model", "propensity", "level"]
CPMS = [name for name in ESTIMATORS if "CPM" in name]
SLOW = [name for name in ESTIMATORS if "cqr" in name]
PAPER_DATASETS = 1000


def with_datasets(options: argparse.Namespace, most: int) -> argparse.Namespace:
    return argparse.Namespace(**{**vars(options), "datasets": min(options.datasets, most)})


def by_scenario(table: pd.DataFrame, rows: list[str]) -> pd.DataFrame:
    wide = table.set_index([*rows, "outcome_model", "propensity"])["cell"].unstack(
        [-2, -1], sort=False
    )
    return wide[SCENARIOS].set_axis(
        [f"{outcome}, {propensity}" for outcome, propensity in SCENARIOS], axis=1
    )


def point_estimates(options: argparse.Namespace) -> None:
    others = [name for name in ESTIMATORS if name not in CPMS + SLOW]
    parts = [
        study(options, [1000], others, levels=[0.5]),
        study(options, [1000, 500], CPMS),
        study(with_datasets(options, options.slow_datasets), [1000], SLOW, levels=[0.5]),
    ]
    paper = pd.read_csv(HERE / "paper_tables.csv")
    both = pd.concat(parts).reset_index().merge(paper, on=KEYS, suffixes=("", "_paper"))
    # Both studies have Monte Carlo error. The RMSE's follows by the delta method.
    root = np.sqrt(1 / both["datasets"] + 1 / PAPER_DATASETS)
    errors = {
        "bias": np.sqrt(both["var"]) * root,
        "rmse": both["square_sd"] / both["rmse"] / 2 * root,
    }
    for name, error in errors.items():
        both[f"{name}_z"] = (both[name] - both[f"{name}_paper"]) / error
    both["far"] = both[["bias_z", "rmse_z"]].abs().max(axis=1) > 3
    both["cell"] = [
        f"{x.bias:z.2f}, {x.rmse:.2f} ({x.bias_paper:z.2f}, {x.rmse_paper:.2f})" + " †" * x.far
        for x in both.itertuples()
    ]
    first = (both["n"] == 1000) & (both["level"] == 0.5)
    print_table(by_scenario(both[first], ["estimator"]).loc[list(ESTIMATORS)])
    for title, cells in (("Table 1", both[first]), ("Other CPM cells", both[~first])):
        largest = cells[["bias_z", "rmse_z"]].abs().max(axis=None)
        print(f"{title}: {cells['far'].sum()} of {len(cells)} marked; largest z {largest:.1f}.\n")
    if both["far"].any():
        columns = [name + part for name in errors for part in ("", "_paper", "_z")]
        print_table(both[both["far"]].set_index(KEYS)[columns], digits=3)


def inference(options: argparse.Namespace) -> None:
    resampled = with_datasets(options, options.bootstrap_datasets)
    parts = [
        study(options, [1000], ["AIPW-CPM"], ["eif", "sandwich-i", "sandwich-s"]),
        study(resampled, [1000], ["AIPW-CPM", "AIPW-CPM-icdf"], ["bootstrap"], [0.5]),
    ]
    paper = pd.read_csv(HERE / "paper_coverage.csv")
    keys = [*KEYS[1:], "cov_type"]
    both = paper.merge(pd.concat(parts).reset_index(), on=keys, suffixes=("_paper", ""))
    both["cell"] = [
        f"{x.se:.3f}, {x.coverage:.1f} ({x.se_paper:.3f}, {x.coverage_paper:.1f})"
        for x in both.itertuples()
    ]
    print_table(by_scenario(both[both["level"] == 0.5], ["estimator", "cov_type"]))
    elsewhere = both["level"].isin(set(TRUE_QTE) - {0.5})
    print_table(by_scenario(both[elsewhere].astype({"level": str}), ["cov_type", "level"]))
    print_table(by_scenario(both[both["level"] == THRESHOLD], ["cov_type"]))


def main() -> None:
    parser = parser_for(__doc__, datasets=1000)
    parser.add_argument("--slow-datasets", type=int, default=200, help="for quantile regression")
    parser.add_argument("--bootstrap-datasets", type=int, default=1000)
    parser.add_argument("--reps", type=int, default=500, help="bootstrap replicates")
    options = parser.parse_args()
    point_estimates(options)
    inference(options)


if __name__ == "__main__":
    main()
