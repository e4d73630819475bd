"""Coverage and width in small, lopsided and clustered studies, in surveys, and for two targets."""

import pandas as pd
from runner import parser_for, print_table, run, scored
from small_designs import DESIGNS, LEVELS, fit_options, model_for, rows_of_interest, truth

NAMES = ["QTE(0.25)", "QTE(0.5)", "QTE(0.75)", "PTE, 2%", "PTE, 50%", "ATE", "WIN"]


def small_sample_trial(seed: int, name: str) -> pd.DataFrame:
    design = DESIGNS[name]
    model, known = model_for(design, seed), truth(design)
    true, frames = [*known.treated - known.control, known.win], []
    for rule, label in (("auto", "default"), (False, "plain")):
        options = fit_options(design, small_sample=rule)
        result = model.fit(LEVELS, known.thresholds, ate=True, win_probability=True, **options)
        frame = rows_of_interest(design, result.summary_frame())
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
