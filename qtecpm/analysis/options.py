"""The arguments of ``fit``, checked as far as they can be before the rows are known."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.modifiers import Modifier
from qtecpm.analysis.sampling import SamplingColumns
from qtecpm.argument_types import Label
from qtecpm.arguments import (
    as_list,
    choice,
    flag,
    job_count,
    no_unknown,
    numbers,
    require_distinct,
    require_few,
    whole_number,
)
from qtecpm.data.columns import Column
from qtecpm.data.source import Source
from qtecpm.data.uses import Use
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.request import Request
from qtecpm.errors import InputError
from qtecpm.inference.bootstrap.replicates import BootstrapSettings
from qtecpm.inference.cov_types import COV_TYPES, ErrorOptions
from qtecpm.inference.small_sample.decision import SmallSampleRule
from qtecpm.measures import Measure
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal

TargetName = Literal["all", "treated", "control", "overlap"]
Profile = Literal["dose", "along"]
_BOOTSTRAP_KEYS = ("reps", "seed", "n_jobs", "progress")
_FEWEST_REPS, _DEFAULT_REPS = 2, 1000
_SEEDS = 2**32


@dataclass(frozen=True)
class FitOptions:
    """``thresholds`` and ``target`` are as given, until the rows complete the ``request``.

    ``by`` has the columns that make subgroups, whichever argument gave them.
    """

    request: Request
    thresholds: object
    target: Label
    by: list[tuple[str, Column]]
    errors: ErrorOptions
    sampling: SamplingColumns
    measures: Sequence[Measure] = ()
    along: Sequence[Modifier] = ()
    # For a plot: estimate the same effects all along the dose, or all along the modifiers.
    profile: Profile | None = None
    # For a plot: estimate this alone, on a grid that suits the data.
    on_grid: Estimand | None = None
    # A grid's levels, once the follow-up or another imputation has chosen them.
    grid: Array | None = None
    # Those of "quantiles" and "rmst" that the caller did not give.
    left_to_us: Sequence[str] = ()

    @property
    def columns(self) -> list[tuple[str, Column]]:
        """The columns that a row needs, beyond those of the formulas."""
        return [*self.by, *((x.name, x.column) for x in self.along), *self.sampling.columns]

    def with_levels_of(self, other: "FitOptions", request: Request) -> "FitOptions":
        """With whatever levels another imputation's analysis has chosen."""
        is_quantile = self.on_grid and self.on_grid.is_quantile
        grid = request.quantiles if is_quantile else request.thresholds
        return replace(
            self,
            request=other.request,
            thresholds=other.thresholds,
            grid=grid,
            along=[
                x._replace(column=own.column)
                for x, own in zip(other.along, self.along, strict=True)
            ],
            left_to_us=(),
        )

    def without_errors(self) -> "FitOptions":
        """For an analysis that is run again for its models."""
        return replace(self, errors=ErrorOptions("none"))

    def for_grid(self, estimand: Estimand) -> "FitOptions":
        """For one estimand's whole curve."""
        return replace(self._without_density() if estimand.is_quantile else self, on_grid=estimand)

    def for_profile(self, profile: Profile) -> "FitOptions":
        """For the effects as a function of the dose, or of each modifier."""
        return replace(self._without_density(), profile=profile)

    def _without_density(self) -> "FitOptions":
        """One may not exist all along a grid."""
        if not self.errors.kind.density:
            return self
        return replace(self, errors=ErrorOptions("sandwich", small_sample=False))


def read_horizons(rmst: object) -> Array:
    """The times up to which means are taken."""
    require_few("rmst", rmst, limits.HORIZONS)
    horizons = np.zeros(0) if rmst is None else numbers("rmst", rmst)
    if (horizons <= 0).any() or any(isinstance(x, bool | np.bool_) for x in as_list(rmst)):
        raise InputError(f"rmst must be times after 0, as in rmst=5, not {literal(rmst)}.")
    require_distinct("rmst", horizons.tolist())
    return horizons


def read_thresholds(thresholds: object) -> object:
    """A result keeps its options: an array may change later, and an iterator may not pickle."""
    require_few("thresholds", thresholds, limits.EFFECTS)
    return deepcopy(thresholds) if hasattr(thresholds, "dtype") else as_list(thresholds)


def read_cov_kwds(cov_type: str, cov_kwds: object, known: Sequence[str]) -> Mapping[str, Any]:
    """``cov_kwds``, if it has only ``known`` keys, and any clusters that ``cov_type`` needs."""
    given = {} if cov_kwds is None else cov_kwds
    if not isinstance(given, Mapping):
        raise InputError(
            f"cov_kwds must be a dict such as {{'groups': 'site'}}, not {literal(given)}."
        )
    no_unknown("cov_kwds", given, known)
    if cov_type == "cluster" and given.get("groups") is None:
        raise InputError(
            "cov_type='cluster' needs the clusters: pass cov_kwds={'groups': 'column'}."
        )
    return given


def read_errors(
    cov_type: str, cov_kwds: object, source: Source
) -> tuple[ErrorOptions, SamplingColumns]:
    """All that ``cov_type`` and ``cov_kwds`` say."""
    resamples = COV_TYPES[choice("cov_type", cov_type, COV_TYPES)].resamples
    given = read_cov_kwds(
        cov_type, cov_kwds, ("groups", "strata", "small_sample", *_BOOTSTRAP_KEYS)
    )
    if not resamples and (unused := [key for key in given if key in _BOOTSTRAP_KEYS]):
        raise InputError(
            f"cov_kwds has {listing(unused)}, which cov_type={cov_type!r} does not use. "
            "Pass cov_type='bootstrap', or leave that out."
        )
    rule = _small_sample_rule(given.get("small_sample", "auto"))
    errors = ErrorOptions(cov_type, rule, _bootstrap_settings(given) if resamples else None)
    return errors, SamplingColumns.read(source, given)


def _small_sample_rule(rule: object) -> SmallSampleRule:
    if isinstance(rule, str) and rule == "auto":
        return "auto"
    if not isinstance(rule, bool | np.bool_):
        raise InputError(f"small_sample must be 'auto', True or False, not {literal(rule)}.")
    return bool(rule)


def _bootstrap_settings(given: Mapping[str, object]) -> BootstrapSettings:
    seed, n_jobs, progress = map(given.get, ("seed", "n_jobs", "progress"))
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = np.random.default_rng(seed).integers(_SEEDS)
    return BootstrapSettings(
        reps=whole_number("reps", given.get("reps", _DEFAULT_REPS), _FEWEST_REPS),
        seed=whole_number("seed", seed, 0),
        n_jobs=job_count(n_jobs),
        progress=None if progress is None else flag("progress", progress),
    )


def read_subgroups(argument: str, given: object, source: Source) -> list[tuple[str, Column]]:
    """The columns of ``by`` or of ``subgroups``. Each remembers its argument."""
    entries = _entries(argument, given, source.frame)
    return [source.argument(x, Use.CATEGORY, argument) for x in entries]


def _entries(argument: str, by: Any, frame: pd.DataFrame) -> list[Any]:
    """A Series, or an array with a value for each row, is one column."""
    if isinstance(by, pd.Series | pd.Categorical):
        return [by]
    is_array = hasattr(by, "__array__") and np.ndim(by) == 1
    # A short array, such as data.columns[:2], holds names.
    if is_array and (len(by) == len(frame) or len(by) > len(frame.columns)):
        return [by]
    names = as_list(by)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError(
            f"{argument} must be a column's name, or a list of names. Add it to the data first."
        )
    require_distinct(argument, names)
    return names
