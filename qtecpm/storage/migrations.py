"""Bringing the content of an older file up to the current format."""

from typing import Any

import numpy as np


def _tables(tree: dict[str, Any]) -> list[dict[str, Any]]:
    return [tree["record"], *(x for x in tree["grids"].values() if not isinstance(x, str))]


def _from_version_1(tree: dict[str, Any]) -> None:
    """Version 2 names a table's estimands and scale, and has the newer options.

    Those are strata, the small-sample correction, dropout, imputations, sensitivity, learners and
    known propensities. What version 1 did not record becomes None or NaN.
    """
    tree |= {"baseline": None, "observed_model": None, "sensitivities": []}
    tree["diagnostics"]["notes"] = {"index": None, "names": ["note"], "columns": [[]]}
    tree["diagnostics"]["learners"] = {"index": [], "names": ["fit", "slope"], "columns": [[], []]}
    for table in _tables(tree):
        request = table["request"]
        asked = {
            "QTE": len(request["quantiles"]),
            "PTE": len(request["thresholds"]),
            "ATE": request["ate"],
            "WIN": request["win"],
        }
        request["estimands"] = [name for name, wanted in asked.items() if wanted]
        request |= {"scale": "difference", "exceedance": False, "incomplete_arms": []}
        clusters = 0 if table["df"] is None else int(table["df"]) + 1
        table["description"] |= {"cluster_count": clusters, "strata_name": "", "strata_count": 0}
        table["description"] |= {"subgroup_sizes": None, "covariates": None, "by": []}
        table["description"] |= {"outside_subset": 0, "missing_outcomes": [], "imputations": 0}
        table["description"] |= {"scores": "", "learners": [[], []]}
        table["description"] |= dict.fromkeys(["folds", "repeats", "fold_seed", "left_out"], 0)
        table |= {"small_sample": None, "arm_replicates": None, "pooling": None}
        table["sizes"] = np.full(table["sides"].shape, np.nan)


def _from_version_2(tree: dict[str, Any]) -> None:
    """Version 3 has diagnostics within subgroups, which are left empty."""
    names = {
        "subgroup_overlap": ["rows", "share", "expected_share", "effective_size"],
        "subgroup_balance": ["contrast", "before", "after"],
    }
    for frame, own in names.items():
        tree["diagnostics"][frame] = {"index": [], "names": own, "columns": [[] for _ in own]}


def _from_version_3(tree: dict[str, Any]) -> None:
    """Version 4 has subgroups that are not crossed, censored times, and more for a paper."""
    tree["further_baselines"] = []
    if tree["baseline"]:
        tree["baseline"] |= {"overall": None, "quartiles": None}
    tree["diagnostics"]["censoring"] = {"index": [], "names": [], "columns": []}
    for table in _tables(tree):
        table["description"] |= {"uncrossed": [], "columns": [], "version": tree["qtecpm"]}
        table["description"] |= dict.fromkeys(["follow_up", "terms", "events"])
        table["request"] |= {"is_censored": False, "has_cause": False, "censored_arms": []}
        table["request"]["horizons"] = np.zeros(0)
        table |= {"ends": np.full(tree["cdfs"].shape[:2], np.inf), "growth": None}


def _from_version_4(tree: dict[str, Any]) -> None:
    """Version 5 has measures, frequency weights, doses, modifiers and instruments."""
    tree["profiles"] = {}
    for frame in ("weights", "first_stage", "falls"):
        tree["diagnostics"][frame] = {"index": [], "names": [], "columns": []}
    for table in _tables(tree):
        table["request"]["measures"], table["ranges"] = [], []
        table["request"] |= dict.fromkeys(
            ["has_dose", "has_instrument", "has_non_compliers"], False
        )
        table["description"] |= {"freq_weights": "", "dose": None, "along": [], "balanced": None}
        arms = range(table["request"]["arm_count"])
        table["description"] |= {"arm_order": [*arms], "are_ordered": False, "first_stage": None}


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3, 4: _from_version_4}


def migrate(tree: dict[str, Any]) -> None:
    """Change ``tree`` in place, one version at a time."""
    while tree["version"] in _MIGRATIONS:
        _MIGRATIONS[tree["version"]](tree)
        tree["version"] += 1
