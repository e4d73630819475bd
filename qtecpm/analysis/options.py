"""What is estimated: the arguments of ``fit``, checked against a study."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.study import Study
from qtecpm.arguments import as_list, flag, no_unknown, whole_number
from qtecpm.data.groups import Arms
from qtecpm.effects.request import Request
from qtecpm.errors import InputError
from qtecpm.inference.bootstrap import Settings
from qtecpm.phrases import listing, short

_BOOTSTRAP_KEYS = ("reps", "seed", "n_jobs", "progress")
_FEWEST_REPS = 2


def covariance_options(cov_type: str, cov_kwds: Any) -> tuple[Any, Settings | None]:
    """The clusters as they were given, and the bootstrap's settings."""
    given = {} if cov_kwds is None else cov_kwds
    if not isinstance(given, Mapping):
        raise InputError(f"cov_kwds must be a dict such as {{'groups': 'site'}}, not {given!r}.")
    no_unknown("cov_kwds", given, ("groups", *_BOOTSTRAP_KEYS))
    groups = given.get("groups")
    if cov_type == "cluster" and groups is None:
        raise InputError(
            "cov_type='cluster' needs the clusters: pass cov_kwds={'groups': 'column'}."
        )
    if cov_type != "bootstrap":
        unused = [key for key in given if key in _BOOTSTRAP_KEYS]
        if unused:
            raise InputError(
                f"cov_kwds has {listing(unused)}, which cov_type={cov_type!r} does not use. "
                "Pass cov_type='bootstrap', or leave that out."
            )
        return groups, None

    seed, n_jobs, progress = map(given.get, ("seed", "n_jobs", "progress"))
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = np.random.default_rng(seed).integers(2**32)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    return groups, Settings(
        reps=whole_number("reps", given.get("reps", 1000), _FEWEST_REPS),
        seed=whole_number("seed", seed, 0),
        n_jobs=None if n_jobs is None else int(n_jobs),
        progress=None if progress is None else flag("progress", progress),
    )


def by_columns(by: Any, frame: pd.DataFrame) -> list[Any]:
    """The entries of ``by``. A Series, or an array with a value for each row, is one column."""
    if isinstance(by, pd.Series | pd.Categorical):
        return [by]
    is_array = hasattr(by, "__array__") and np.ndim(by) == 1
    # A short array, such as data.columns[:2], holds names.
    if is_array and (len(by) == len(frame) or len(by) > len(frame.columns)):
        return [by]
    names = as_list(by)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError(
            "by must be a column's name, or a list of names. Add it to the data first."
        )
    distinct("by", names)
    return names


def target_arm(target: str, arms: Arms) -> int | None:
    """The arm whose population is averaged over, or None for everyone."""
    if target == "treated" and len(arms.values) > 2:
        raise InputError(
            f"target='treated' is ambiguous, as {arms.name!r} has {len(arms.values)} arms. Use "
            "target='all' or 'control', or pick two arms with subset."
        )
    return {"all": None, "control": 0, "treated": 1}[target]


def distinct(argument: str, values: list[Any]) -> None:
    """Refuse values that would give two effects the same label."""
    repeated = [label for label, count in Counter(map(short, values)).items() if count > 1]
    if repeated:
        raise InputError(f"{argument} repeats {listing(repeated, quote=False)}. Give each once.")


def check_request(request: Request, study: Study, settings: Settings | None) -> None:
    """Refuse a request that is empty, too large, or meaningless for this outcome."""
    scale = study.outcome.scale
    if not request.size:
        raise InputError("Nothing to estimate: give quantiles, thresholds, ate or win_probability.")
    if request.size > limits.EFFECTS:
        raise InputError(
            f"The levels, thresholds, arms and subgroups make {request.size:,} effects, and the "
            f"limit is {limits.EFFECTS:,}. Ask for fewer in each call of fit()."
        )
    curves = request.arm_count * (request.subgroup_count + 1)
    if curves * len(scale.values) > limits.CURVE_CELLS:
        raise InputError(
            f"by makes {curves:,} curves of {len(scale.values):,} outcome values, and the limit is "
            f"{limits.CURVE_CELLS:,} in all. Use fewer subgroups, or round the outcome."
        )
    if settings and settings.reps * request.size > limits.REPLICATE_CELLS:
        raise InputError(
            f"reps={settings.reps:,} for {request.size:,} effects is over the limit of "
            f"{limits.REPLICATE_CELLS:,} stored values. Lower reps."
        )
    if request.ate:
        scale.require_mean("ate=True")
    if request.interpolate and scale.labels is not None:
        raise InputError(
            f"interpolate=True has no meaning between the categories of {scale.name!r}. "
            "Leave it out."
        )
