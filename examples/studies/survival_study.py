"""Bias and coverage for censored times, with each side of the double robustness wrong in turn.

Times are log-logistic, so each CPM is right if it has x2, which moves all of them and the
treatment.
"""

import itertools

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm

# The terms of the outcome, the propensity and censoring.
SCENARIOS = {
    "outcome wrong": ("x1", "x1 + x2", "x2"),
    "weights wrong": ("x1 + x2", "x1", "1"),
}
# The median time of censoring that leaves this share censored, without a competing risk.
CENSORED = {"30%": 5.2, "60%": 1.45}
SHAPE, LEVELS, TIMES, HORIZON = 1.5, [0.25, 0.5], [1, 3], 3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def medians(arm: np.ndarray | int, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    """Those of the event and of the competing one, in years."""
    return np.array([2.2 * np.exp(0.35 * arm - 0.35 * x1 - 0.55 * x2), 7 * np.exp(-0.3 * x2)])


def draw(seed: int, rows: int, censored: str, times: str, effect: float = 1) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x1, x2 = rng.integers(2, size=rows), rng.normal(size=rows)
    arm = 1 * (rng.random(rows) < special.expit(0.5 * x1 + 0.5 * x2 - 0.2))
    centres = np.vstack([medians(effect * arm, x1, x2), CENSORED[censored] * np.exp(-0.3 * x2)])
    ends = centres * np.exp(rng.logistic(size=(3, rows)) / SHAPE)
    if times == "months":
        ends = np.ceil(12 * ends) / 12
    if times != "competing":
        ends[1] = np.inf
    status = (ends.argmin(axis=0) + 1) % 3
    return pd.DataFrame({"time": ends.min(axis=0), "status": status, "a": arm, "x1": x1, "x2": x2})


def truth(times: str) -> np.ndarray:
    """By quadrature over the covariates, on a grid of times."""
    steps = 12 if times == "months" else 2000
    grid, values = np.arange(1, 8 * steps + 1) / steps, []
    x1, x2 = np.repeat([0, 1], len(_NODES)), np.tile(_NODES, 2)
    for arm in (1, 0):
        event, other = special.expit(SHAPE * np.log(grid / medians(arm, x1, x2)[..., None]))
        if times == "competing":
            event = np.cumsum(np.diff(event, prepend=0) * (1 - other), axis=1)
        cdf = np.average(event, axis=0, weights=np.tile(_WEIGHTS, 2))
        lost = cdf[: HORIZON * steps - 1].sum() / steps
        risks = cdf[np.array(TIMES) * steps - 1]
        values.append(
            [*grid[cdf.searchsorted(LEVELS)], *risks, lost if times == "competing" else -lost]
        )
    return np.subtract(*values)


TRUTH = {times: truth(times) for times in ("exact", "months", "competing")}


def model_of(data: pd.DataFrame, scenario: str, times: str) -> qtecpm.QTE:
    outcome, propensity, censoring = SCENARIOS[scenario]
    others = {"propensity": f"a ~ {propensity}", "censoring": f"~ {censoring}"}
    cause = 1 if times == "competing" else None
    return qtecpm.qte(f"Surv(time, status) ~ {outcome}", data, cause=cause, **others)


def survival_trial(seed: int, times: str, censored: str, rows: int, scenario: str) -> pd.DataFrame:
    result = model_of(draw(seed, rows, censored, times), scenario, times).fit(
        LEVELS, TIMES, rmst=HORIZON
    )
    labels = {"times": times, "censored": censored, "rows": rows, "scenario": scenario}
    found = scored(result.summary_frame(), TRUTH[times], **labels)
    return found.assign(estimand=found["estimand"].replace("RMTL", "RMST"))


def curves_trial(seed: int, censored: str, effect: int) -> pd.DataFrame:
    result = model_of(draw(seed, 600, censored, "exact", effect), "outcome wrong", "exact").fit(
        [], rmst=HORIZON
    )
    pvalues = {
        "RMST": result.pvalues.item(),
        "equal distributions": result.test_equal_distributions().pvalue,
    }
    rejects = [100.0 * (p < 0.05) for p in pvalues.values()]
    return pd.DataFrame(
        {"test": [*pvalues], "rejects": rejects, "censored": censored, "effect": effect}
    )


def main() -> None:
    options, names = parser_for(__doc__, datasets=1000).parse_args(), ["times", "censored", "rows"]
    designs = [*itertools.product(["exact", "months"], CENSORED, [300, 1500])]
    designs += [("competing", "30%", 300), ("competing", "30%", 1500)]
    cells = [
        {**dict(zip(names, x, strict=True)), "scenario": s} for x in designs for s in SCENARIOS
    ]
    trials = run(survival_trial, cells, options).replace({"error": [np.inf, -np.inf]}, np.nan)
    effects = trials.groupby([*names, "estimand", "scenario", "level"], sort=False)
    covers = effects["covers"].mean().groupby([*names, "estimand"], sort=False)
    table = covers.agg(lambda x: f"{x.min():.1f} to {x.max():.1f}").unstack(sort=False)
    bias = (effects["error"].mean() / effects["error"].std()).abs().groupby(names).max()
    print_table(table.assign(**{"largest bias / SD": bias}), digits=2)

    cells = [{"censored": x, "effect": effect} for x in CENSORED for effect in (0, 1)]
    rates = run(curves_trial, cells, options).groupby(["censored", "effect", "test"])["rejects"]
    print_table(rates.mean().unstack())


if __name__ == "__main__":
    main()
