"""Terms on missing values, on text, on large whole numbers, and on new rows."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit, model, refused, words

import qtecpm


def filled(x):
    return np.log(x.fillna(1) ** 2 + 1)


def high(x):
    return np.where(x > 0, 1, 0)


@pytest.fixture
def holed(data):
    gone = data.index % 10 == 0
    return data.assign(
        m=data["x"].mask(gone),
        k=data["w"].astype("Int64").mask(gone),
        b=(data["s"] == 1).astype("boolean").mask(gone),
        t=data["g"].mask(gone),
    )


def cpm(side, data, **options):
    return qtecpm.cpm(f"y ~ {side}", data, **{"eval_env": 1, **options}).fit()


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I(m.fillna(0))", lambda d: d.m.fillna(0)),
        ("I(m.isna())", lambda d: d.m.isna()),
        ("np.nan_to_num(m)", lambda d: d.m.fillna(0)),
        ("np.where(np.isnan(m), w, m > 0)", lambda d: (1.0 * (d.m > 0)).mask(d.m.isna(), d.w)),
        ("m.where(m.notna(), 2)", lambda d: d.m.fillna(2)),
        ("m.combine_first(w)", lambda d: d.m.fillna(d.w)),
        ("np.select([m.isna(), m > 0], [5, 1], 0)", lambda d: 5 * d.m.isna() + (d.m > 0)),
        ("m.map(lambda v: 3 if np.isnan(v) else v)", lambda d: d.m.fillna(3)),
        ("filled(m)", lambda d: filled(d.m)),
        ("I(k.fillna(0)^2)", lambda d: d.k.fillna(0) ** 2),
        ("I(~b.fillna(False) & x > 0)", lambda d: ~d.b.fillna(False) & (d.x > 0)),
        ("C(t.fillna('z') == 'z')", lambda d: d.t.isna()),
        ("center(m.fillna(1))", lambda d: d.m.fillna(1)),
        ("ifelse(is.na(m), mean(m, na.rm = TRUE), m)", lambda d: d.m.fillna(d.m.mean())),
    ],
)
def test_a_term_that_handles_missing_values_keeps_its_rows(holed, engine, term, value):
    clean = holed.assign(v=value(holed).astype(float))
    result, expected = cpm(term, holed, engine=engine, missing="raise"), cpm("v", clean)
    assert result.nobs == 400
    assert result.params.item() == pytest.approx(expected.params.item())
    np.testing.assert_allclose(result.predict(holed[:3]), expected.predict(clean[:3]))
    np.testing.assert_allclose(result.predict(holed[:1]), expected.predict(clean[:1]))


@pytest.mark.parametrize(
    "term",
    [
        "I(m > 0)",
        "np.where(m > 0, 1, 0)",
        "high(m)",
        "np.digitize(m, [0])",
        "I(t == 'p')",
        "I(k.astype(int) + x.fillna(0))",
        "I((m > 0).fillna(True))",
        "I(x.isna() + high(m))",
        "I(x.isna() + [v > 0 for v in m])",
        "I(m.fillna(0)) + m",
        "cr(x.fillna(0) + (m > 0), 3)",
    ],
)
def test_a_missing_value_never_passes_for_an_answer(holed, engine, term):
    result = cpm(term, holed, engine=engine)
    assert result.llf == pytest.approx(cpm(term, holed.dropna()).llf)
    assert "Dropped 40 rows" in words(result)
    assert result.predict(holed[:2])["estimate"].isna().tolist() == [True, False]


def test_kept_rows_serve_the_whole_analysis(holed, engine):
    terms = "ifelse(is.na(m), 0, m) + addNA(t)"
    result = model(holed, f"y ~ {terms}", f"a ~ {terms}", engine=engine).fit(by="s")
    clean = holed.assign(m=holed["m"].fillna(0), t=holed["t"].fillna("none"))
    assert_same(result, model(clean, "y ~ m + t", "a ~ m + t").fit(by="s"))
    balance = result.diagnostics().balance["before"]
    assert balance.index.tolist() == ["m missing", "m", "t missing", "t=p", "t=q", "t=r"]
    arms = holed.groupby("a")["m"]
    spread = np.sqrt(arms.var(ddof=0).mean())
    assert balance["m"] == pytest.approx(arms.mean().diff()[1] / spread)


def is_second(site):
    return site == "02"


@pytest.mark.parametrize(
    "term",
    [
        "I(site == '02')",
        "I(site != '02')",
        "I(site == wanted)",
        "I(site == 2)",
        "I(site %in% c('02', '09'))",
        "I(site.isin(['02']))",
        "np.isin(site, [wanted])",
        "site.str.endswith('2')",
        "site.map({'01': 0, '02': 1, '03': 0})",
        "is_second(site)",
        "I(factor(site) == '02')",
        "I(as.numeric(site) == 2)",
        "I((site == '02') * log(site))",
        "I(C == '1.10')",
    ],
)
def test_text_that_spells_numbers_can_be_used_as_text(data, engine, term):
    data["site"] = data["w"].map("0{}".format)
    data["C"] = data["w"].map({1: "1.1", 2: "1.10", 3: "2"})
    names = {"wanted": "02", "is_second": is_second}
    result, expected = cpm(term, data, engine=engine, eval_env=names), cpm("I(w == 2)", data)
    assert result.llf == pytest.approx(expected.llf)
    np.testing.assert_allclose(result.predict(data[:5]), expected.predict(data[:5]))


def test_a_reference_level_can_be_text_that_spells_a_number(data, engine):
    data["site"] = data["w"].map("0{}".format)
    expected = cpm("C(w, Treatment(2))", data).params
    for term in ("C(site, Treatment('02'))", "relevel(factor(site), ref = '02')"):
        np.testing.assert_allclose(cpm(term, data, engine=engine).params, expected)


def fourth(x):
    return x * x * x * x / 1e20


@pytest.mark.parametrize(
    "terms",
    [
        "poly(u, 4, raw=True)",
        "I(u^4)",
        "fourth(u)",
        "np.log(np.prod([u, u, u, u], axis=0))",
        "big.mul(big)",
        "big:bigger + g",
        "big:bigger:g",
    ],
)
def test_whole_numbers_do_not_overflow(data, engine, terms):
    rng = np.random.default_rng(1)
    whole = {"u": rng.integers(2e4, 2e5, 400), "big": rng.integers(1e9, 1e10, 400)}
    data = data.assign(**whole, bigger=rng.integers(1e10, 1e11, 400))
    floats = data.astype(dict.fromkeys(["u", "big", "bigger"], float))
    result, expected = cpm(terms, data, engine=engine), cpm(terms, floats)
    assert result.llf == pytest.approx(expected.llf, abs=1e-6)
    np.testing.assert_allclose(result.predict(data[:5]), expected.predict(floats[:5]), rtol=1e-5)


def test_exp10_is_ten_to_the_x(data, engine):
    assert cpm("exp10(x)", data, engine=engine).llf == pytest.approx(cpm("I(10**x)", data).llf)


@pytest.mark.parametrize(
    "term",
    [
        "np.minimum(x, x.quantile(0.95))",
        "x.clip(upper=x.mean() + 9 * x.std())",
        "I(x > x.median())",
        "x.rank()",
        "m.fillna(m.mean())",
        "I(x - x.groupby(g).transform('mean'))",
        "pd.qcut(x, 3)",
        "I(x / sum(x))",
        "cr(x - x.mean(), 3)",
    ],
)
def test_a_term_that_depends_on_other_rows_cannot_predict(holed, engine, term):
    result = cpm(term, holed, engine=engine)
    with refused("depends on the other rows"):
        result.predict(holed[1:3].assign(x=[0, 50]))


def test_new_rows_may_give_zero_and_one_for_false_and_true(data, engine):
    numbers, booleans = data, data.assign(s=data["s"] == 1)
    for side in ("s + g", "C(s)", "factor(s) + x"):
        expected = cpm(side, numbers).predict(numbers[:4])
        for fitted, new in ((numbers, booleans), (booleans, numbers)):
            np.testing.assert_allclose(cpm(side, fitted, engine=engine).predict(new[:4]), expected)


def test_a_computed_level_that_is_new_is_refused(data, engine):
    result = cpm("ifelse(x > 9, 'far', ifelse(x > 0, 'up', 'down'))", data, engine=engine)
    with refused("not fitted with: 'far'"):
        result.predict({"x": [10]})


def test_text_that_a_term_computes_is_categorical(data, engine):
    for term in ("np.where(x > 0, 'p', 'n')", "C(np.where(x > 0, 'p', 'n'))"):
        assert cpm(term, data, engine=engine).llf == pytest.approx(cpm("I(x > 0)", data).llf)


def test_a_frame_among_the_callers_variables_is_matched_by_label(data, engine):
    outside = pd.DataFrame(data[["x", "w"]][::-1])
    result = fit(data, "y ~ outside", engine=engine, eval_env={"outside": outside})
    assert_same(result, fit(data, "y ~ x + w"))
