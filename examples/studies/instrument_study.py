"""Coverage for compliers with either side wrong, and the test of curves that fall."""

import warnings

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm
from qtecpm.measures import SD, TrimmedMean

LEVELS, THRESHOLD = [0.25, 0.5, 0.75], 1.5
# The outcome's formula, the uptake's and the instrument's.
FORMULAS = {
    "instrument": ("y ~ x + s", "a ~ x + s", "z ~ x"),
    "outcome": ("y ~ x", "a ~ x", "z ~ x + s"),
}
# The log odds of uptake without the instrument, and with it.
UPTAKE = {
    "60%, one-sided": (-np.inf, 0.42),
    "60%, two-sided": (-1.45, 1.45),
    "25%, one-sided": (-np.inf, -1.15),
    "25%, two-sided": (-1.15, 0.0),
}


def people(rng: np.random.Generator, rows: int, design: str, leak: float = 0) -> pd.DataFrame:
    """Always-takers do better than others, and never-takers worse. A `leak` breaks exclusion.

    Each cell's outcomes mix two kinds of people, so even the fuller CPM is only nearly right.
    """
    x, s = rng.normal(size=rows), rng.choice([-1, 1], rows)
    z = rng.random(rows) < special.expit(0.4 * x + 0.4 * s)
    keenness = 0.3 * x + 0.3 * s + rng.logistic(size=rows)
    is_always, is_never = keenness + UPTAKE[design][0] > 0, keenness + UPTAKE[design][1] <= 0
    a = is_always | (z & ~is_never)
    latent = 0.6 * x + 0.5 * s + 0.5 * is_always - 0.5 * is_never + rng.logistic(size=rows)
    y0, y1 = np.exp(latent / 4), np.exp(0.3 + 1.1 * latent / 4)
    y = np.where(a, y1, y0) * np.exp(leak * z)
    complies = ~(is_always | is_never)
    return pd.DataFrame(
        {"y": y, "a": a, "z": z, "x": x, "s": s, "y0": y0, "y1": y1, "complies": complies}
    )


def true_values(design: str) -> list[float]:
    """The effects on compliers, and then their share."""
    everyone = people(np.random.default_rng(2**31), 8_000_000, design)
    y0, y1 = (np.sort(everyone.loc[everyone["complies"], name]) for name in ("y0", "y1"))
    tenth = len(y0) // 10

    def values_of(y: np.ndarray) -> np.ndarray:
        measures = y[tenth:-tenth].mean(), y[-tenth:].mean(), y.std()
        return np.array([*np.quantile(y, LEVELS), np.mean(y <= THRESHOLD), y.mean(), *measures])

    treated, control = values_of(y1), values_of(y0)
    win = y0.searchsorted(y1).mean() / len(y0)
    return [*np.insert(treated - control, -3, win).tolist(), float(everyone["complies"].mean())]


def instrument_trial(
    seed: int, design: str, wrong: str, rows: int, leak: float, truth: list[float]
) -> pd.DataFrame:
    """One data set. Only the warning of a fall is wanted with a leak."""
    data = people(np.random.default_rng(seed), rows, design, leak)
    formula, uptake, instrument = FORMULAS[wrong]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qtecpm.qte(formula, data, propensity=uptake, instrument=instrument)
        measures = [TrimmedMean(0.1, 0.9), TrimmedMean(0.9, 1), SD()]
        result = model.fit(LEVELS, THRESHOLD, ate=True, win_probability=True, measures=measures)
    said = [str(x.message) for x in caught]
    # The diagnostics have the same share, but would fit every link first.
    stage = result._table.facts.first_stage
    share = pd.DataFrame([stage.share(0)], columns=["estimate", "ci_lower", "ci_upper"])
    frame = pd.concat([result.summary_frame(), share.assign(estimand="share")], ignore_index=True)
    falls, warned = 100.0 * any("cannot fall" in x for x in said), 100.0 * bool(said)
    return scored(frame, truth, design=design, wrong=wrong, leak=leak, falls=falls, warned=warned)


def main() -> None:
    """Print the coverage, and how often a fall is reported without a leak and with one."""
    parser = parser_for(__doc__, 1000)
    parser.add_argument("--rows", type=int, default=3000)
    options, truths = parser.parse_args(), {design: true_values(design) for design in UPTAKE}
    cells = [(design, wrong, 0.0) for design in UPTAKE for wrong in FORMULAS]
    cells += [("25%, two-sided", "outcome", 0.4)]
    named = (
        {"design": x, "wrong": wrong, "rows": options.rows, "leak": leak, "truth": truths[x]}
        for x, wrong, leak in cells
    )
    found, cell = run(instrument_trial, named, options).fillna({"level": 0}), ["design", "wrong"]
    by_effect = found[found["leak"] == 0].groupby([*cell, "estimand", "level"], sort=False)
    each = by_effect["covers"].mean().groupby([*cell, "estimand"], sort=False)
    table = each.agg(lambda x: " to ".join(dict.fromkeys(f"{y:.1f}" for y in (x.min(), x.max()))))
    bias = (by_effect["error"].mean() / by_effect["error"].std()).abs().groupby(cell).max()
    print_table(table.unstack(sort=False).assign(**{"largest bias / SD": bias}), 2)
    print_table(found.groupby(["leak", *cell], sort=False)[["falls", "warned"]].mean())


if __name__ == "__main__":
    main()
