"""Speed and memory, each as a ratio to a baseline in the same run, on one thread.

python tests/benchmarks/speed.py [name ...]
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from registry import analysis, registry, resident, terms_of
from threadpoolctl import threadpool_limits

import qtecpm
from qtecpm.datasets import simulate, simulate_hiv, simulate_survival
from qtecpm.measures import SD, Gini, Mean, QuantileRange, TrimmedMean

JOBS = {}


def job(function):
    JOBS[function.__name__] = function
    return function


def best(*functions, repeats=5):
    """The least time of each function. They take turns, so that drift affects all alike."""
    times = np.empty((repeats, len(functions)))
    for repeat in range(repeats):
        for position, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[repeat, position] = time.perf_counter() - start
    return times.min(axis=0)


def peak(function):
    """The most memory that a call holds at once, beyond its input."""
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{most / 1e9:.2f} GB"


def paper(data, simultaneous=False, link="probit", observed=None, **options):
    formulas = {"propensity": "a ~ x1 + x2", "observed": observed}
    model = qtecpm.qte("y ~ x1 + x2 + a", data, link=link, **formulas)
    return model.fit(**options).summary_frame(simultaneous=simultaneous)


def cd4_model():
    """The reference CD4 file if it is there, else the synthetic cohort of the same shape."""
    path = Path(os.environ.get("QTECPM_REFERENCE_DIR", "")) / "hiv_cd4.csv"
    if path.exists():
        data = pd.read_csv(path)
    else:
        names = {"cd4": "y", "sqrt_cd4_base": "cd4", "log_rna_base": "log_rna"}
        data = simulate_hiv(seed=1).rename(columns=names)
    terms = "age + sex + site + route + prior_aids + year + months + rcs(cd4, 4) + rcs(log_rna, 4)"
    return data, qtecpm.qte(f"y ~ {terms}", data, propensity=f"insti ~ {terms}")


def resample(model, reps, n_jobs):
    return model.fit(cov_type="bootstrap", cov_kwds={"reps": reps, "seed": 1, "n_jobs": n_jobs})


def beside_logit(title, *sizes):
    data = registry(*sizes)
    formula = f"a ~ {terms_of(data)}"
    times = best(lambda: analysis(data), lambda: smf.logit(formula, data).fit(disp=0), repeats=3)
    return title, "`smf.logit`", *times, resident(*sizes)


@job
def sites():
    yield beside_logit("100,000 rows, 5 numbers, 200 sites", 100_000, 5, 200)


@job
def more_sites():
    many, fewer = registry(1_000_000, 5, 2000), registry(1_000_000, 5, 200)
    times = best(lambda: analysis(many), lambda: analysis(fewer), repeats=3)
    memory = resident(1_000_000, 5, 2000)
    yield "1,000,000 rows, 5 numbers, 2,000 sites", "200 sites", *times, memory


@job
def tall():
    yield beside_logit("2,000,000 rows, 20 numbers", 2_000_000, 20, 0)


@job
def cpm():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(300_000, 20))
    y = x @ rng.normal(0, 0.3, 20) + rng.logistic(size=len(x))
    above, with_constant = (y > 0).astype(float), sm.add_constant(x)
    times = best(lambda: qtecpm.CPM(y, x).fit(), lambda: sm.Logit(above, with_constant).fit(disp=0))
    yield "CPM, 300,000 outcomes, 20 covariates", "`Logit`", *times, ""


@job
def censored():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(300_000, 20))).add_prefix("x")
    terms = " + ".join(data)
    y = np.exp((data.to_numpy() @ rng.normal(0, 0.3, 20) + rng.logistic(size=len(data))) / 3)
    follow_up = rng.uniform(0, 4, len(data))
    data = data.assign(
        y=y, time=np.minimum(y, follow_up), event=y <= follow_up, site=data.index // 5
    )

    def fitted(left, **options):
        return qtecpm.cpm(f"{left} ~ {terms}", data).fit(**options)

    jobs = {
        "right-censored": lambda: fitted("Surv(time, event)"),
        "in clusters of five": lambda: fitted("y", cov_kwds={"groups": "site"}),
    }
    plain, *others = best(lambda: fitted("y"), *jobs.values(), repeats=3)
    for (name, function), seconds in zip(jobs.items(), others, strict=True):
        yield (
            f"CPM from a formula, 300,000 rows, {name}",
            "the plain fit",
            seconds,
            plain,
            peak(function),
        )


@job
def small():
    data = simulate(1000, 1)
    times = best(
        lambda: paper(data), lambda: smf.logit("a ~ x1 + x2", data).fit(disp=0), repeats=50
    )
    yield "Formulas to table, n = 1,000", "`smf.logit`", *times, ""


@job
def replicate():
    data, model = cd4_model()
    x = sm.add_constant(model._cache.data.propensity_design.matrix)
    treated = data["insti"].to_numpy()
    times = best(
        lambda: resample(model, 100, 1),
        lambda: [sm.Logit(treated, x).fit(disp=0) for _ in range(100)],
    )
    yield "One bootstrap replicate, CD4", "`Logit`", *times / 100, ""


@job
def tmle():
    for n, repeats in ((1000, 30), (100_000, 5)):
        data = simulate(n, 1)
        times = best(
            lambda d=data: paper(d, method="tmle"), lambda d=data: paper(d), repeats=repeats
        )
        yield f"TMLE, n = {n:,}", "AIPW", *times, ""


@job
def correction():
    for n, repeats in ((1000, 50), (100_000, 7)):
        data = simulate(n, 1)
        asked = {"thresholds": [0.5, 8], "ate": True}
        times = best(
            lambda d=data, x=asked: paper(d, cov_kwds={"small_sample": True}, **x),
            lambda d=data, x=asked: paper(d, cov_kwds={"small_sample": False}, **x),
            repeats=repeats,
        )
        yield f"`small_sample=True`, n = {n:,}", "False", *times, ""


@job
def table():
    for n, repeats in ((1000, 30), (100_000, 5)):
        model = qtecpm.qte("y ~ x1 + x2 + a", simulate(n, 1), propensity="a ~ x1 + x2")
        asked = {"thresholds": [8], "by": "x1", "ate": True}
        result = model.fit(**asked)
        times = best(
            lambda r=result: r.table().as_text(),
            lambda m=model, x=asked: m.fit(**x),
            repeats=repeats,
        )
        yield f"`table()` as text, n = {n:,}", "`fit`, with its models already fitted", *times, ""


@job
def distributions():
    data = simulate(100_000, 1)

    def fitted():
        return qtecpm.qte("y ~ x1 + x2", data, propensity="a ~ x1 + x2").fit()

    both, fit = best(lambda: fitted().test_equal_distributions(), fitted)
    yield "`test_equal_distributions()`, n = 100,000", "the fit", both - fit, fit, ""


@job
def survival():
    def fitted(data, left, censoring=None, cause=None, **asked):
        formulas = {"propensity": "treated ~ age + stage", "censoring": censoring}
        model = qtecpm.qte(f"{left} ~ age + stage", data, cause=cause, **formulas)
        return model.fit([0.25, 0.4], [2, 5], **asked).summary_frame()

    data, large = simulate_survival(100_000, 1), simulate_survival(1_000_000, 1)
    jobs = {
        "A censored time": partial(fitted, left="Surv(years, event)", censoring="~ age", rmst=5),
        "Competing risks": partial(
            fitted, left="Surv(years, status)", censoring="~ age", cause=1, rmst=5
        ),
    }
    plain, *others = best(
        lambda: fitted(data, "years", ate=True), *(partial(x, data) for x in jobs.values())
    )
    for (name, function), seconds in zip(jobs.items(), others, strict=True):
        memory = f"{peak(partial(function, large))} for 1,000,000 rows"
        yield f"{name}, n = 100,000", "the times, uncensored", seconds, plain, memory


@job
def measures():
    five = [TrimmedMean(0.9, 1), QuantileRange(0.1, 0.9), SD(), Gini(), Mean(np.sqrt)]
    for n, repeats in ((1000, 30), (100_000, 5)):
        data = simulate(n, 1).assign(y=lambda x: np.log1p(np.abs(x["y"])))
        both, fit = best(
            lambda d=data: paper(d, measures=five), lambda d=data: paper(d), repeats=repeats
        )
        yield f"What five measures add, n = {n:,}", "the fit", both - fit, fit, ""


@job
def frequencies():
    data = simulate(100_000, 1).assign(n=1 + np.arange(100_000) % 19_999)

    def fitted(**options):
        return qtecpm.qte("y ~ x1 + x2", data, propensity="a ~ x1 + x2", **options).fit()

    counted = partial(fitted, freq_weights="n")
    yield (
        "100,000 rows that stand for a billion",
        "no counts",
        *best(counted, fitted),
        peak(counted),
    )


@job
def doses():
    def at_doses(data):
        terms = terms_of(data.drop(columns="dose"))
        model = qtecpm.qte(
            f"y ~ rcs(dose, 4) + {terms}", data, propensity=f"dose ~ {terms}", doses=[5, 10, 20]
        )
        return model.fit().summary_frame()

    def dosed(data):
        noise = np.random.default_rng(2).logistic(size=len(data))
        return data.assign(dose=10 * np.exp((0.5 * data["x0"] + noise) / 3))

    arms = registry(100_000, 5, 0)
    smaller, large = dosed(arms), dosed(registry(1_000_000, 5, 0))
    jobs = partial(at_doses, smaller), partial(analysis, arms), partial(at_doses, large)
    three, two, more = best(*jobs, repeats=3)
    yield "Three doses, n = 100,000", "two arms", three, two, ""
    yield "Three doses, n = 1,000,000", "100,000 rows", more, three, peak(jobs[2])


@job
def instrument():
    def for_compliers(data):
        terms = terms_of(data.drop(columns="z"))
        formulas = {"propensity": f"a ~ {terms}", "instrument": f"z ~ {terms}"}
        return qtecpm.qte(f"y ~ {terms}", data, **formulas).fit().summary_frame()

    for n, repeats in ((3000, 20), (100_000, 5)):
        data = registry(n, 5, 0)
        offered = data.assign(z=data["a"] ^ (np.random.default_rng(2).random(n) < 0.2))
        times = best(partial(for_compliers, offered), partial(analysis, data), repeats=repeats)
        yield f"An instrument, two-sided, n = {n:,}", "no instrument", *times, ""


@job
def observed():
    for n, repeats in ((1000, 50), (100_000, 7)):
        whole = simulate(n, 1)
        lost = whole.assign(y=whole["y"].mask(np.random.default_rng(2).random(n) < 0.1))
        times = best(
            lambda d=lost: paper(d, observed="~ x1 + x2 + a"),
            lambda d=whole: paper(d),
            repeats=repeats,
        )
        yield f"`observed`, 10% lost, n = {n:,}", "none lost", *times, ""


@job
def imputations():
    for n, repeats in ((1000, 10), (100_000, 3)):
        data, rng = simulate(n, 1), np.random.default_rng(2)
        lost = rng.random(n) < 0.3
        copies = [data.assign(x2=data["x2"].mask(lost, rng.normal(size=n))) for _ in range(10)]
        times = best(lambda c=copies: paper(c), lambda c=copies: [*map(paper, c)], repeats=repeats)
        memory = peak(lambda c=copies: paper(c)) if n > 1000 else ""
        yield f"Ten imputations, n = {n:,}", "ten separate fits", *times, memory


@job
def sensitivity():
    def bounded(data):
        model = qtecpm.qte("y ~ x1 + x2 + a", data, propensity="a ~ x1 + x2", link="probit")
        return model.fit().sensitivity([1.5, 2, 3]).summary_frame()

    small, large = simulate(20_000, 1), simulate(200_000, 1)
    jobs = [lambda: bounded(small), lambda: paper(small)]
    bounds, fit, more = best(*jobs, lambda: bounded(large), repeats=3)
    yield "A fit and three Γ, n = 20,000", "the fit", bounds, fit, ""
    yield (
        "A fit and three Γ, n = 200,000",
        "20,000 rows",
        more,
        bounds,
        peak(lambda: bounded(large)),
    )


def fitted(data, **options):
    terms = terms_of(data[0] if isinstance(data, list) else data)
    return qtecpm.qte(f"y ~ {terms}", data, propensity=f"a ~ {terms}").fit(**options)


def write_up(result):
    """All that a paper needs from one result."""
    from matplotlib import pyplot

    result.diagnostics()
    result.baseline_table()
    result.table()
    for kind in ("qte", "cdf"):
        pyplot.close(result.plot(kind))
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result"))


def after_fit(then, data, repeats=3, **options):
    """The times of a step and of its fit. A result remembers, so each is fitted afresh."""
    results = []
    fit, step = best(
        lambda: results.append(fitted(data, **options)),
        lambda: then(results.pop()),
        repeats=repeats,
    )
    return "its fit", step, fit


def imputed(rows):
    data, rng = registry(rows, 5, 0), np.random.default_rng(2)
    lost = rng.random(rows) < 0.3
    return [data.assign(x1=data["x1"].mask(lost, rng.normal(size=rows))) for _ in range(10)]


@job
def write_ups():
    yield "A write-up, 100,000 rows", *after_fit(write_up, registry(100_000, 5, 0)), ""
    yield (
        "The same, 200,000 rows and 1,000 sites",
        *after_fit(write_up, registry(200_000, 5, 1000)),
        "",
    )
    large = imputed(100_000)
    memory = f"{peak(lambda: write_up(fitted(large)))} for 100,000 rows"
    yield "The same, ten imputations of 20,000 rows", *after_fit(write_up, imputed(20_000)), memory
    resampled = {"cov_type": "bootstrap", "cov_kwds": {"reps": 200, "seed": 1}}
    times = after_fit(write_up, registry(20_000, 5, 0), **resampled)
    yield "The same, 200 bootstrap replicates of 20,000 rows", *times, ""


@job
def breakdown():
    times = after_fit(lambda x: x.sensitivity([1.5, 2, 3]).summary(), registry(20_000, 5, 0))
    yield "`sensitivity([1.5, 2, 3]).summary()`, 20,000 rows", *times, ""


@job
def learners():
    def state(data):
        model = qtecpm.qte("y ~ x1 + x2", data, propensity="a ~ x1 + x2", learner="auto")
        return model.fit().summary_frame()

    large, smaller = simulate(200_000, 1), simulate(20_000, 1)
    times = best(lambda: state(large), lambda: state(smaller), repeats=2)
    yield '`learner="auto"`, n = 200,000', "20,000 rows", *times, ""


@job
def million():
    large, smaller = simulate(1_000_000, 1), simulate(100_000, 1)
    times = best(lambda: paper(large), lambda: paper(smaller))
    yield "1,000,000 rows", "100,000 rows", *times, peak(lambda: paper(large))


@job
def curves():
    data = simulate(100_000, 1).assign(g=np.arange(100_000) % 10)
    levels = np.arange(1, 100) / 100

    asked = {"quantiles": levels, "thresholds": data["y"].quantile(levels), "by": "g"}

    def in_each_arm(data, simultaneous=False, **options):
        model = qtecpm.qte("y ~ x1 + x2", data, propensity="a ~ x1 + x2")
        return model.fit(**options).summary_frame(simultaneous=simultaneous)

    for name, run in (("logit CPM in each arm", in_each_arm), ("probit CPM", paper)):
        many, few = partial(run, data, True, **asked), partial(run, data)
        title = f"99 levels, 99 thresholds, 10 subgroups, bands, {name}"
        yield title, "five levels", *best(many, few, repeats=3), peak(many)


@job
def parallel():
    model = cd4_model()[1]
    times = best(lambda: resample(model, 1000, 2), lambda: resample(model, 1000, 1), repeats=3)
    yield "1,000 replicates, `n_jobs=2`", "`n_jobs=1`", *times, ""


@job
def importing():
    def run(module):
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)

    times = best(lambda: run("qtecpm"), lambda: run("statsmodels.formula.api"))
    yield "`import qtecpm`", "`import statsmodels.formula.api`", *times, ""


@job
def linearity():
    def wide(data):
        return data.assign(y=30 * data["x2"] + np.random.default_rng(2).normal(size=len(data)))

    cases = {
        "a wide linear predictor": lambda d: paper(wide(d)),
        "heavy ties": lambda d: paper(d.assign(y=d["y"].round())),
        "the Cauchit link": lambda d: paper(d, link="cauchit"),
        "clusters of five": lambda d: paper(d, cov_kwds={"groups": np.arange(len(d)) // 5}),
    }
    large, smaller = simulate(400_000, 1), simulate(40_000, 1)
    for name, case in cases.items():
        times = best(lambda f=case: f(large), lambda f=case: f(smaller), repeats=3)
        yield f"400,000 rows, {name}", "40,000 rows", *times, ""


def main(names):
    print("| Job | Baseline | Time | Baseline's | Ratio | Peak memory |")
    print("| --- | --- | --: | --: | --: | --: |")
    with threadpool_limits(1):
        for name in names or JOBS:
            for title, against, ours, theirs, memory in JOBS[name]():
                times = f"{1000 * ours:,.1f} ms | {1000 * theirs:,.1f} ms | {ours / theirs:.2f}×"
                print(f"| {title} | {against} | {times} | {memory} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
