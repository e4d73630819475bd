"""Coverage for ratios and for each arm's own values, in the small designs and in the paper's."""

import numpy as np
import pandas as pd
import paper_estimators as paper
from runner import parser_for, print_table, run, scored
from scipy import special
from small_designs import (
    DESIGNS,
    LEVELS,
    Design,
    fit_options,
    model_for,
    paper_truth,
    rows_of_interest,
    truth,
)

import qtecpm

RATIOS = ["QR(0.25)", "QR(0.5)", "QR(0.75)", "RR, 2%", "RR, 50%", "MR", "OR, 2%", "OR, 50%", "WO"]
OWN = ["q(0.25)", "q(0.5)", "q(0.75)", "risk, 2%", "risk, 50%", "mean"]
# The control's rows come first within each estimand.
OWN_ORDER, OWN_ARMS = [0, 1, 2, 0, 1, 2, 3, 4, 3, 4, 5, 5], [0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1]
PAPER = {
    "The paper's, both models right": ("right", "right"),
    "The paper's, propensity wrong": ("right", "wrong"),
    "The paper's, outcome model wrong": ("wrong", "right"),
}


def ratio_trial(seed: int, name: str) -> pd.DataFrame:
    design = DESIGNS.get(name, Design(1000))
    if name in PAPER:
        data = qtecpm.datasets.simulate(design.rows, seed)
        model, known = paper.model_for("AIPW-CPM", data, PAPER[name]), paper_truth()
    else:
        model, known = model_for(design, seed), truth(design)
    options = {"thresholds": known.thresholds, **fit_options(design)}
    try:
        ratios = with_means = model.fit(LEVELS, ate=True, scale="ratio", **options)
    except qtecpm.QtecpmError:
        # A few huge weights can make an estimated mean negative. Its ratio then counts as a miss.
        ratios = model.fit(LEVELS, scale="ratio", **options)
        with_means = model.fit(LEVELS, ate=True, **options)
    odds = model.fit([], win_probability=True, scale="odds", **options)

    first, second = (rows_of_interest(design, x.summary_frame()) for x in (ratios, odds))
    effects = pd.concat([first.reset_index().reindex(range(len(OWN))), second])
    log_odds = special.logit(known.treated[3:5]) - special.logit(known.control[3:5])
    true = [*known.treated / known.control, *np.exp(log_odds), known.win / (1 - known.win)]
    own = rows_of_interest(design, with_means.potential_outcomes())
    own_true = np.array([known.control, known.treated])[OWN_ARMS, OWN_ORDER]
    return pd.concat(
        [
            scored(effects, true, design=name, effect=RATIOS, arm=-1),
            scored(own, own_true, design=name, effect=np.array(OWN)[OWN_ORDER], arm=OWN_ARMS),
        ]
    )


def main() -> None:
    options = parser_for(__doc__, datasets=2000).parse_args()
    trials = run(ratio_trial, ({"name": name} for name in [*DESIGNS, *PAPER]), options)
    by_arm = trials.groupby(["design", "effect", "arm"], sort=False)["covers"].mean()
    least = by_arm.groupby(["design", "effect"], sort=False).min().unstack(sort=False)
    print_table(least[RATIOS])
    print_table(least[OWN])


if __name__ == "__main__":
    main()
