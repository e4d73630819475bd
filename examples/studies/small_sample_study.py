"""Coverage and width in small, lopsided and clustered studies, in surveys, and for two targets."""

import pandas as pd
from runner import parser_for, print_table, run, scored
from small_designs import DESIGNS, LEVELS, draw, truth

import qtecpm

NAMES = ["QTE(0.25)", "QTE(0.5)", "QTE(0.75)", "PTE, 2%", "PTE, 50%", "ATE", "WIN"]


def small_sample_trial(seed: int, name: str) -> pd.DataFrame:
    design = DESIGNS[name]
    terms = " + ".join(f"x{i}" for i in range(design.covariates))
    if design.subgroup:
        terms += " + s"
    weights = "w" if design.strata else None
    model = qtecpm.qte(
        f"y ~ {terms}", draw(design, seed), propensity=f"a ~ {terms}", weights=weights
    )
    thresholds, true = truth(design)
    frames = []
    for rule, label in (("auto", "default"), (False, "plain")):
        result = model.fit(
            LEVELS,
            thresholds,
            by="s" if design.subgroup else None,
            cov_kwds={
                "small_sample": rule,
                "groups": "cluster" if design.clusters else None,
                "strata": "stratum" if design.strata else None,
            },
            target=design.target,
            ate=True,
            win_probability=True,
        )
        frame = result.summary_frame()
        group = "s=True" if design.subgroup else "overall"
        frame = frame[(frame["group"] == group) & (frame["contrast"] == "1 vs 0")]
        width = frame["ci_upper"] - frame["ci_lower"]
        frames.append(scored(frame, true, design=name, rule=label, effect=NAMES, width=width))
    return pd.concat(frames)


def main() -> None:
    options = parser_for(__doc__, datasets=2000).parse_args()
    trials = run(small_sample_trial, ({"name": name} for name in DESIGNS), options)
    means = trials.groupby(["rule", "design", "effect"], sort=False)[["covers", "width"]].mean()
    covers, widths = (means[column].unstack(sort=False) for column in ("covers", "width"))
    default = covers.loc["default"]
    print_table(
        default.assign(
            mean=default.mean(axis=1), **{"plain, least": covers.loc["plain"].min(axis=1)}
        )
    )
    print_table(widths.loc["default"] / widths.loc["plain"], digits=2)


if __name__ == "__main__":
    main()
