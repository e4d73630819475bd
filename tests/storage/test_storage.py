"""Saved and pickled results."""

import enum
import io
import json
import os
import pickle
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col
from support import DATA, assert_same, draw, fit, imputations, model, refused, with_dropout

import qtecpm

ASKED = {"quantiles": [0.4, 0.7], "by": "s", "win_probability": True}


def examples():
    data = draw(600, arms=3).assign(site=np.arange(600) % 40)
    two = data[data["a"] < 2]
    grade = pd.cut(two["y"], [0, 1, 2, 99], labels=["low", "mid", "high"])
    bootstrap = {"cov_type": "bootstrap", "cov_kwds": {"reps": 20, "seed": 1}}
    root = (lambda y: y**0.5, lambda y: y**2)
    return {
        "arms": lambda: model(data, weights="w").fit(
            ate=True, cov_kwds={"groups": "site"}, **ASKED
        ),
        "bootstrap": lambda: model(two, "y ~ cr(x, 3) + a", engine="patsy").fit(
            **bootstrap, **ASKED
        ),
        "survey": lambda: model(two[:200]).fit(
            ate=True, target="overlap", cov_kwds={"groups": "site", "strata": "s"}, **ASKED
        ),
        "survey bootstrap": lambda: model(two).fit(
            cov_type="bootstrap", cov_kwds={**bootstrap["cov_kwds"], "strata": "g"}, **ASKED
        ),
        "ratios": lambda: model(two).fit(
            [0.4, 0.7], 1.5, "s", ate=True, scale="ratio", exceedance=True, **bootstrap
        ),
        "dropout": lambda: model(with_dropout(two), observed="~ a + x").fit(**ASKED),
        "imputations": lambda: model(imputations(two, 2, "xyas")).fit(ate=True, **ASKED),
        "imputed bootstrap": lambda: model(
            imputations(with_dropout(two), 2),
            observed="~ x",
            outcome_model="normal",
            transform=root,
        ).fit(**bootstrap, **ASKED),
        "labels": lambda: model(two.assign(y=grade, a=two["a"] > 0)).fit(thresholds="low", **ASKED),
        "limit": lambda: model(two, detection_limit=0.5).fit(method="tmle", **ASKED),
        "functions": lambda: model(
            two,
            "y ~ bent(x)",
            outcome_model="normal",
            transform=root,
            eval_env={"bent": lambda x: x**3},
        ).fit(cov_type="sandwich-i", **ASKED),
    }


def everything(result):
    """All that a reader can get from a result, as comparable values."""
    figures = [result.plot(kind) for kind in ("qte", "cdf", "forest", "overlap", "balance")]
    figures.append(result.plot("pte", simultaneous=True))
    axes = [figure.axes[0] for figure in figures]
    models = [result.propensity_model, *result.outcome_models.values()]
    models += filter(None, [result.observed_model])
    tests = result.test_no_effect(), result.test_constant_effect(), result.test_heterogeneity()
    return [
        result.summary(0.1, simultaneous=True).as_csv(),
        result.summary_frame().to_csv(),
        result.cov_params().round(12).to_csv(),
        result.quantile([0.2, 0.4], "s=1").to_csv(),
        str(summary_col([result])),
        [frame.to_csv() for frame in vars(result.diagnostics()).values()],
        list(result.outcome_models),
        [fitted.summary().as_csv() for fitted in models],
        list(map(str, tests)),
        [line.get_xydata().tolist() for ax in axes for line in ax.lines],
        [p.vertices.tolist() for ax in axes for band in ax.collections for p in band.get_paths()],
    ]


def for_a_journal(result):
    """What a file of format 1 may not give."""
    return [result.potential_outcomes().to_csv(), str(result.table()), str(result.baseline_table())]


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_a_result_survives_saving_and_pickling(name, tmp_path):
    result = examples()[name]()
    pickled = pickle.loads(pickle.dumps(result))
    result.save(tmp_path / "first")
    qtecpm.load(str(tmp_path / "first")).save(tmp_path / "second")
    loaded, expected = qtecpm.load(tmp_path / "second"), everything(result)
    assert everything(pickled) == expected
    assert everything(pickle.loads(pickle.dumps(loaded))) == expected
    assert for_a_journal(loaded) == for_a_journal(pickled) == for_a_journal(result)


def test_a_result_without_errors_or_quantiles_survives(data, tmp_path):
    result = model(data, "y ~ 1", "a ~ 1").fit([], [1.5], method="ipw", cov_type="none")
    result.save(tmp_path / "result")
    loaded = qtecpm.load(tmp_path / "result")
    assert (str(loaded.summary()), str(loaded.diagnostics())) == (
        str(result.summary()),
        str(result.diagnostics()),
    )
    assert len(loaded.plot("qte").axes[0].lines[0].get_xdata()) == 19


def labelled(data, labels):
    """A result whose arms, outcome levels, threshold and subgroups all have these two labels."""
    levels = pd.Index(labels, dtype=object)
    codes = {"y": (data["y"] > 1.3).astype(int), "a": data["a"], "s": data["s"]}
    columns = {k: pd.Categorical.from_codes(v, levels, ordered=True) for k, v in codes.items()}
    return model(data.assign(**columns)).fit([0.3, 0.7], labels[:1], by="s")


@pytest.mark.parametrize(
    "labels",
    [
        [-np.inf, np.inf],
        ["Infinity", 'to "Infinity",\nInfinity'],
        [10**30, 10**30 + 1],
        ["array", 1],
    ],
    ids=["infinite", "the word", "long", "mixed"],
)
def test_labels_survive_in_strict_json(data, tmp_path, labels):
    result = labelled(data, labels)
    result.save(tmp_path / "result")
    loaded = qtecpm.load(tmp_path / "result")
    assert list(loaded.outcome_models) == loaded.cdf(labels).columns.tolist() == labels
    assert loaded.quantile([0.01, 0.99]).iloc[:, 0].tolist() == labels
    pd.testing.assert_frame_equal(loaded.summary_frame(), result.summary_frame(), check_exact=True)
    assert str(loaded.summary()) == str(result.summary())
    with zipfile.ZipFile(tmp_path / "result") as archive:
        assert json.loads(archive.read("manifest.json"), parse_constant=pytest.fail)["version"] == 5


@pytest.mark.parametrize(("kind", "values"), [(str, "pq"), (int, [0, 1])])
def test_members_of_an_enumeration_keep_their_names(data, tmp_path, kind, values):
    dose = enum.Enum("Dose", dict(zip(["LOW", "HIGH"], values, strict=True)), type=kind)
    result = labelled(data, list(dose))
    result.save(tmp_path / "result")
    loaded = qtecpm.load(tmp_path / "result")
    assert "PTE(Dose.LOW) | s=Dose.HIGH" in loaded.params
    assert str(loaded.summary()) == str(result.summary())


@pytest.mark.parametrize("name", [path.stem for path in sorted(DATA.glob("*.qtecpm"))])
def test_files_of_every_format_still_open(name):
    result = qtecpm.load(DATA / f"{name}.qtecpm")
    expected = pd.read_csv(DATA / f"{name}.csv")
    pd.testing.assert_frame_equal(result.summary_frame(), expected, check_dtype=False, rtol=1e-9)
    assert all(everything(result))
    assert name.startswith("format-1") or all(for_a_journal(result))


def test_format_one_gives_what_it_can_and_else_says_to_refit():
    sandwich, bootstrap = (qtecpm.load(DATA / f"format-1{x}.qtecpm") for x in ("", "-bootstrap"))
    assert sandwich.potential_outcomes()["std_err"].gt(0).all()
    assert "The formulas were cd4 ~" in " ".join(str(sandwich.table()).split())
    for lacking in (
        sandwich.baseline_table,
        bootstrap.potential_outcomes,
        bootstrap.table,
        lambda: bootstrap.plot("cdf", alpha=0.1),
    ):
        with refused("saved by an earlier release.*Refit"):
            lacking()


def test_a_file_holds_no_covariates(data, tmp_path):
    fit(data).save(tmp_path / "result")
    content = (tmp_path / "result").read_bytes()
    assert data["y"][0].tobytes() in content
    assert not any(value.tobytes() in content for value in data["x"].to_numpy())


def test_a_failed_save_leaves_the_old_file(data, tmp_path, monkeypatch):
    path, result = tmp_path / "result", fit(data)
    result.save(path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with refused("No space left"):
        model(data).fit().save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(qtecpm.load(path), result)
    with refused("Cannot write"):
        result.save(tmp_path / "absent" / "result")


def rewritten(content, name, change):
    """The archive with one member changed."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w", 8) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return buffer.getvalue()


def manifest_with(content, **changes):
    return rewritten(content, "manifest.json", lambda x: json.dumps(json.loads(x) | changes))


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda x: x[: len(x) // 2], "truncated"),
        (lambda x: b"", "truncated"),
        (lambda x: x.replace(b"overall", b"overalm", 1), "damaged"),
        (lambda x: pickle.dumps(print), "not a saved qtecpm result"),
        (lambda x: manifest_with(x, format="other"), "not a saved qtecpm result"),
        (lambda x: manifest_with(x, groups=["overall", "more"]), "do not match"),
        (lambda x: manifest_with(x, version=6), "version 6, which is newer.*Upgrade"),
        (
            lambda x: rewritten(x, "0.npy", lambda _: as_npy(np.array([print]))),
            "not a plain numeric",
        ),
        (lambda x: rewritten(x, "0.npy", lambda _: bytes(2**25)), "too large"),
    ],
)
def test_a_bad_file_gets_a_clear_error(data, tmp_path, damage, message):
    path = tmp_path / "result"
    with refused("There is no file"):
        qtecpm.load(path)
    fit(data).save(path)
    path.write_bytes(damage(path.read_bytes()))
    with refused(message):
        qtecpm.load(path)


def edited(manifest, path, value):
    tree = entry = json.loads(manifest)
    *parents, last = (int(x) if x.isdigit() else x for x in path.split("/"))
    for key in parents:
        entry = entry[key]
    entry[last] = value
    return json.dumps(tree)


@pytest.mark.slow
def test_an_entry_that_could_not_have_been_saved_is_damage(tmp_path):
    path, result = tmp_path / "result", model(imputations(draw(300), 2)).fit(0.5, by="s")
    result.sensitivity(1.5)
    result.save(path)
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        record = json.loads(archive.read("manifest.json"))["record"]
    edits = [(f"record/{x}/{name}", -1) for x in ("description", "request") for name in record[x]]
    edits += {
        "record/description/cov_type": "none",
        "record/description/link": "identity",
        "record/description/outcome_model": "forest",
        "record/description/arm_sizes": [150],
        "record/description/subgroup_sizes": [[1, 2]],
        "record/description/notes": [1],
        "record/request/method": "matching",
        "record/request/scale": "ratio",
        "record/request/target": 2,
        "record/request/clip": 3,
        "record/df": 0,
        "record/pooling/count": 1,
        "record/lumpy": record["effects"],
        "record/correlations": record["sides"],
        "grids/PTE/description/problems": None,
        "scale/lower_limit": "low",
        "scale/labels": ["only"],
        "arms/values": [1, 1],
        "groups/1": None,
        "propensity_model/names": ["Intercept"],
        "outcome_models/0/1/facts": [["alone"]],
        "baseline/kinds/0": "date",
        "diagnostics/balance/names/1": "prior",
        "sensitivities/0/bounds/alpha": 2,
        "sensitivities/0/benchmarks/names": [],
    }.items()
    for where, value in edits:
        change = partial(edited, path=where, value=value)
        path.write_bytes(rewritten(content, "manifest.json", change))
        with refused("damaged"):
            qtecpm.load(path)
