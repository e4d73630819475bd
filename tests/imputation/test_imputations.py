"""A list of imputations as the data: what is shared, what is refused, and what is said."""

import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import assert_same, draw, imputations, model, our_warnings, refused, words

import qtecpm
from qtecpm.imputation.messages import said_once


@pytest.fixture
def copies():
    return imputations(draw(400), 3, "xg")


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_all_share_the_first_ones_knots(copies, engine):
    copies[1]["x"] *= 1.3
    knots = np.quantile(copies[0]["x"], [0.1, 0.5, 0.9]).tolist()
    stated = f"y ~ rcs(x, {knots})"
    expected = np.mean([qtecpm.cpm(stated, copy).fit().params for copy in copies], axis=0)
    model_of_all = qtecpm.cpm("y ~ rcs(x, 3)", copies, engine=engine)
    for built in (model_of_all, pickle.loads(pickle.dumps(model_of_all))):
        np.testing.assert_allclose(built.fit().params, expected, 1e-6)
    pooled = model(copies, "y ~ rcs(x, 3)", engine=engine).fit()
    assert_same(pooled, model(copies, stated).fit())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    "term", ["bs(x, df=4)", "ns(x, 3)", "cr(x, df=3)", "cut(x, 2)", "scale(x)"]
)
def test_a_basis_reaches_every_imputations_values(copies, engine, term):
    copies[2].loc[:1, "x"] = [-3.9, 3.9]
    result = model(copies, f"y ~ {term} + a", engine=engine).fit(0.5)
    again = pickle.loads(pickle.dumps(result))
    assert again.outcome_models["pooled"].params.equals(result.outcome_models["pooled"].params)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("term", ["g", "C(k)", "factor(k)"])
@pytest.mark.parametrize("holder", [0, 2])
def test_a_level_that_only_one_imputation_has(copies, engine, term, holder):
    copies[holder].loc[:39, "g"] = "a"
    copies = [x.assign(k=x["g"].map({"a": 0, "p": 1, "q": 2, "r": 3})) for x in copies]
    formulas = f"y ~ x + {term}", f"a ~ {term}"
    result = model(copies, *formulas, engine=engine).fit([], ate=True)
    each = [model(copy, *formulas).fit([], ate=True).params for copy in copies]
    assert result.params.item() == pytest.approx(np.mean(each))
    assert "are not pooled" in words(result.propensity_model)
    assert len(result.diagnostics().balance) == 5
    with refused("Some imputations say nothing about"):
        qtecpm.cpm(formulas[0], copies, engine=engine).fit()


def test_working_models_and_diagnostics_are_pooled(copies):
    result, each = model(copies).fit(), [model(copy).fit() for copy in copies]
    for read in (
        lambda x: x.propensity_model.params,
        lambda x: x.outcome_models[1].params,
        lambda x: x.diagnostics().balance[["before", "after"]],
        lambda x: x.diagnostics().links,
    ):
        np.testing.assert_allclose(read(result), np.mean([*map(read, each)], axis=0), atol=1e-10)
    least = np.min([x.diagnostics().overlap["min"] for x in each], axis=0)
    np.testing.assert_allclose(result.diagnostics().overlap["min"], least)
    assert "Imputations: 3" in words(result)
    assert "pool 3 imputations" in " ".join(str(result.table()).split())
    assert each[0].fraction_missing_information is None


def changed(copies, change):
    return [copies[0], change(copies[1]), copies[2]]


@pytest.mark.parametrize("build", [model, lambda x: qtecpm.cpm("y ~ x + g", x)])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[1:], "Imputation 2 has 399 rows, but imputation 1 has 400"),
        (lambda x: x.assign(z=1), "Imputation 2 .* different columns: only one has 'z'"),
        (lambda x: x[::-1], "Imputation 2 .* differ in their index"),
        (lambda x: "file.csv", "In imputation 2: data must be"),
        (lambda x: x.assign(x=x["x"].mask(x.index < 2)), r"imputation 2: .* 'x' \(2 rows\)"),
        (lambda x: x.assign(g=x["g"].mask(x.index < 2)), r"imputation 2: .* 'g' \(2 rows\)"),
        (lambda x: x.assign(y=x["y"].mask(x.index < 2)), "imputation 2: .* 'y'.*observed="),
        (lambda x: x.assign(x=np.inf), "In imputation 2: .*infinite"),
    ],
)
def test_a_copy_that_is_not_one_is_named_at_once(copies, build, change, message):
    with refused(message):
        build(changed(copies, change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(a=x["x"] > 0), "In imputation"),
        (lambda x: x.assign(a=(x["x"] > 0) * 1), "In imputation 2: Complete separation"),
        (lambda x: x.assign(a=x["a"].mask(x.index < 30, 0.5)), "impute the treatment as a categ"),
        (lambda x: x.assign(s=x["s"].mask(x.index < 60, 2)), "imputation 2: The subgroup s=2"),
        (lambda x: x.assign(s=x["s"].mask(x.index < 2)), "imputation 2: Values are missing in 's'"),
        (lambda x: x.assign(w=x["w"].mask(x.index < 2, 0)), "imputation 2: Other rows have a wei"),
        (lambda x: x.assign(site=x["site"][::-1].to_numpy()), "imputation 2: 'site' differs"),
        (lambda x: x.assign(y=x["y"].map(repr).mask(x["y"] < 0.5, "<0.5")), "limits of 'y' differ"),
        (lambda x: x.assign(x=x["x"] > 0), "'x'"),
    ],
)
def test_a_failure_in_one_copy_is_named(copies, change, message):
    copies = [copy.assign(site=np.arange(400) % 40) for copy in copies]
    with refused(message):
        model(changed(copies, change), weights="w").fit(by="s", cov_kwds={"groups": "site"})


def test_other_containers_get_the_way_out(copies):
    for data, message in [
        ([], "list of 0 frames"),
        (copies[:1], "list of 1 frame.*frame itself"),
        (dict(enumerate(copies)), r"list\(data.values"),
        (iter(copies), "as a list"),
    ]:
        with refused(message):
            model(data)
    as_dicts = tuple({name: values.to_numpy() for name, values in x.items()} for x in copies)
    assert_same(model(as_dicts).fit(), model(copies).fit())
    long = pd.concat([x.assign(**{".imp": i}) for i, x in enumerate(copies)], ignore_index=True)
    with pytest.warns(qtecpm.QtecpmWarning, match="several imputations, one below the other"):
        model(long).fit()
    assert_same(model(long, subset=long[".imp"] == 1).fit(), model(copies[1]).fit())


def test_a_warning_is_given_once_with_its_imputations(copies):
    for copy, count in zip(copies[1:], (3, 4), strict=True):
        copy.loc[copy.index < count, "x"] = -999
    with our_warnings() as messages:
        qtecpm.cpm("y ~ x", copies).fit()
    (message,) = messages
    assert message.endswith("(In imputations 2, 3, out of 3; the figures are from number 2.)")
    messages = [
        ["x1 in 1 row.", "a=0 is thin."],
        ["x2 in 5 rows.", "x1 in 1,200 rows.", "a=0 is thin."],
    ]
    assert said_once(messages) == [
        "x1 in 1 row. (In all imputations; the figures are from number 1.)",
        "a=0 is thin.",
        "x2 in 5 rows. (In imputation 2, out of 2.)",
    ]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_imputations():
    def peak(count):
        copies = imputations(draw(4000), count)
        built = model(copies, "y ~ bs(x, df=30)", "a ~ x")
        tracemalloc.start()
        built.fit([], 1.5, by="s").cov_params()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # Each imputation's designs take a quarter of the peak, so nine more would treble it.
    assert peak(12) < 1.5 * peak(3)


def test_a_long_run_shows_progress(copies, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("qtecpm.progress.QUIET_SECONDS", 0)
    model(copies).fit()
    assert "Imputations" in capsys.readouterr().err


def test_a_discrete_outcome_imputed_as_a_number_gets_a_warning(copies):
    binary, rng = (copies[0]["y"] > 1.3) * 1.0, np.random.default_rng(0)
    fractions = [x.assign(y=binary.mask(x.index < 80, rng.random(400))) for x in copies]
    for built in (model(fractions), qtecpm.cpm("y ~ x", fractions)):
        with pytest.warns(qtecpm.QtecpmWarning, match="recorded as 0, 1, but imputed as fractions"):
            built.fit()
    assert model([x.assign(y=x["y"].round()) for x in fractions]).fit([], 0).bse.item() > 0


def test_the_incomplete_original_is_not_an_imputation(copies):
    original = copies[0].assign(y=copies[0]["y"].mask(copies[0].index < 50))
    with refused("imputation 2: Other outcomes are missing"):
        model([original, *copies], observed="~ x").fit()


@pytest.mark.slow
@pytest.mark.parametrize(("room", "fits"), [(10**8, 4), (0, 16)])
def test_a_write_up_fits_each_imputation_once_if_there_is_room(room, fits, monkeypatch, tmp_path):
    from qtecpm.analysis import cache
    from qtecpm.imputation import analyses

    copies, made = imputations(draw(300), 4), []
    expected, result = model(copies).fit(0.5), model(copies).fit(0.5)
    expected.save(tmp_path / "expected")
    fit_models = cache.working_models
    monkeypatch.setattr(analyses, "_KEPT_BYTES", room)
    monkeypatch.setattr(cache, "working_models", lambda *x: made.append(1) or fit_models(*x))
    assert str(result.diagnostics()) == str(qtecpm.load(tmp_path / "expected").diagnostics())
    result.baseline_table()
    result.save(tmp_path / "saved")
    assert len(made) == fits
