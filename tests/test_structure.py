"""The shape of the code that docs/code.md describes."""

import ast
import re
import sys
from importlib import import_module
from typing import get_args

import pytest
from support import ROOT

from qtecpm.argument_types import EngineName
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.methods import METHODS, MethodName
from qtecpm.effects.scales import SCALES, ScaleName
from qtecpm.formula.engines import ENGINES
from qtecpm.inference.cov_types import COV_TYPES, CovTypeName
from qtecpm.nuisance.working import OUTCOME_MODELS, OutcomeModelName
from qtecpm.ordinal.links import LINKS, LinkName

BASE = ["errors", "limits", "version", "phrases", "listening", "progress", "parallel", "files"]
CORE = ["numerics", "ordinal", "nuisance", "effects", "inference"]
INPUT = ["argument_types", "arguments", "data", "formula", "learners", "measures"]
FEATURES = ["imputation", "regression", "standalone_cpm", "sensitivity"]
OUTPUT = ["analysis", "report", *FEATURES, "storage", "results", "models", "datasets", "__init__"]
LAYERS = [*BASE, *CORE, *INPUT, *OUTPUT]
SOURCES = {
    path.relative_to(ROOT / "qtecpm"): ast.parse(path.read_text("utf-8"))
    for path in ROOT.glob("qtecpm/**/*.py")
}


def layer_of(path):
    return path.parts[0].removesuffix(".py")


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path, tree in SOURCES.items():
        for package, layer, *_ in (name for name in imports(tree) if len(name) > 1):
            if package == "qtecpm":
                assert LAYERS.index(layer) <= LAYERS.index(layer_of(path)), f"{path}: {layer}"


@pytest.mark.parametrize(
    ("layer", "folders"),
    [
        ("inference", ["intervals", "small_sample", "sandwich", "bootstrap", "simultaneous"]),
        ("formula", ["r", "parse", "evaluate", "design"]),
    ],
)
def test_they_do_within_a_layer_too(layer, folders):
    for path, tree in SOURCES.items():
        if path.parts[0] == layer and path.parts[1] in folders:
            later = folders[folders.index(path.parts[1]) + 1 :]
            assert not [x for x in imports(tree) if x[1:2] == [layer] and x[2] in later], path


def test_inference_asks_no_method_or_feature():
    pieces = {"aipw", "ipw", "tmle", "targeting", "dropout", "ate", "pte", "qte", "win"}
    for path, tree in SOURCES.items():
        if layer_of(path) == "inference":
            assert not pieces & {part for name in imports(tree) for part in name}, path


def test_the_core_uses_only_arrays():
    allowed = {"qtecpm", "numpy", "scipy", *sys.stdlib_module_names}
    for path, tree in SOURCES.items():
        if layer_of(path) in CORE:
            assert {name[0] for name in imports(tree)} <= allowed, path


@pytest.mark.slow
def test_only_its_own_piece_knows_an_estimands_name():
    for estimand in ESTIMANDS:
        files = [
            path.name
            for path, tree in SOURCES.items()
            if path.name not in ("__init__.py", "migrations.py")
            if any(getattr(node, "value", None) == estimand.name for node in ast.walk(tree))
        ]
        assert files == [type(estimand).__module__.rpartition(".")[2] + ".py"]


@pytest.mark.parametrize(
    ("names", "table"),
    [
        (MethodName, METHODS),
        (CovTypeName, COV_TYPES),
        (OutcomeModelName, OUTCOME_MODELS),
        (LinkName, LINKS),
        (ScaleName, SCALES),
        (EngineName, ENGINES),
    ],
)
def test_an_editor_offers_every_choice(names, table):
    assert list(get_args(names)) == list(table)


def test_the_map_names_code_that_exists():
    text = (ROOT / "docs" / "code.md").read_text("utf-8")
    found = re.findall(r"`([\w.]+)` in `(\w+/[\w/]+)\.py`", text)
    assert len(found) > 20
    for name, module in found:
        owner = import_module("qtecpm." + module.removesuffix("/__init__").replace("/", "."))
        for part in name.split("."):
            owner = getattr(owner, part)
