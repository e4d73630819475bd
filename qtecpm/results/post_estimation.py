"""What a result offers beyond its table: working models, diagnostics, and grids to plot."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial

from qtecpm.analysis.analyse import Analysis, analyse, unheard
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.options import FitOptions, Profile
from qtecpm.argument_types import Label
from qtecpm.effects.estimands import ESTIMANDS, PROBABILITY_EFFECT
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import EstimationError, InputError, QtecpmError, older_file, warn
from qtecpm.phrases import listing
from qtecpm.progress import showing_steps, working
from qtecpm.regression.results import RegressionResults
from qtecpm.report.diagnostics.covariates import Baseline, describe_baseline
from qtecpm.report.diagnostics.diagnose import describe_subgroups, diagnose
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.results.working_models import observed_results, outcome_results, propensity_results
from qtecpm.sensitivity.benchmarks import benchmark
from qtecpm.sensitivity.ends import FittedEnds
from qtecpm.sensitivity.findings import (
    FreshSensitivities,
    SavedSensitivities,
    Sensitivities,
)
from qtecpm.storage.schema import SavedResult


class PostEstimation(ABC):
    """Each is worked out when it is first asked for, as most users need none."""

    def __init__(self, table: EffectTable) -> None:
        self.table = table
        self._grids: dict[Estimand, EffectTable] = {}
        self._profiles: dict[Profile, EffectTable] = {}
        self._sensitivities: Sensitivities | None = None
        self._further: list[Baseline] = []
        self._further_columns: list[list[str]] = []
        self._baseline: Baseline | None = None

    @property
    @abstractmethod
    def outcome_models(self) -> dict[Label, RegressionResults]: ...

    @property
    @abstractmethod
    def propensity_model(self) -> RegressionResults | None: ...

    @property
    @abstractmethod
    def observed_model(self) -> RegressionResults | None: ...

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @abstractmethod
    def _describe(self, columns: Sequence[str] | None, with_quartiles: bool) -> Baseline:
        """Some columns, or else the covariates."""

    @property
    def baseline(self) -> Baseline:
        """That of the covariates."""
        self._baseline = self._baseline or self._describe(None, with_quartiles=False)
        return self._baseline

    def baselines(self, columns: Sequence[str], with_quartiles: bool) -> list[Baseline]:
        """That of the covariates, and of any other columns. It remembers those, to save them."""
        if with_quartiles:
            self._add_quartiles()
        known = {name for own in (self.baseline, *self._further) for name in own.columns}
        if others := [name for name in columns if str(name) not in known]:
            self._further.append(self._describe(others, self.baseline.quartiles is not None))
            self._further_columns.append(others)
        return [self.baseline, *self._further]

    def _add_quartiles(self) -> None:
        """A quartile can be one person's value, so a file has them only if a table did."""
        if self._baseline is None or self._baseline.quartiles is None:
            self._baseline = self._describe(None, with_quartiles=True)
            self._further = [self._describe(x, with_quartiles=True) for x in self._further_columns]

    @abstractmethod
    def _make_grid(self, estimand: Estimand) -> EffectTable: ...

    @abstractmethod
    def _make_profile(self, profile: Profile) -> EffectTable: ...

    @abstractmethod
    def _make_sensitivities(self) -> Sensitivities: ...

    def sensitivities(self) -> Sensitivities:
        """It remembers the analyses that were asked for, so that they can be saved."""
        self._sensitivities = self._sensitivities or self._make_sensitivities()
        return self._sensitivities

    def grid(self, estimand: Estimand) -> EffectTable:
        """The whole curve of an estimand, at levels that suit the data."""
        if estimand not in self._grids:
            self._grids[estimand] = self._make_grid(estimand)
        return self._grids[estimand]

    def profile(self, profile: Profile) -> EffectTable:
        """The fitted effects on a grid of doses, or of each modifier's values."""
        if profile not in self._profiles:
            self._profiles[profile] = self._make_profile(profile)
        return self._profiles[profile]

    def _profiles_to_save(self) -> dict[str, EffectTable | str]:
        found: dict[str, EffectTable | str] = {}
        wanted: dict[Profile, object] = {
            "dose": self.table.facts.dose,
            "along": self.table.facts.along,
        }
        for profile in filter(wanted.get, wanted):
            try:
                found[profile] = self.profile(profile)
            except QtecpmError as error:
                found[profile] = str(error)
        return found

    def grid_with_warnings(self, estimand: Estimand) -> EffectTable:
        """The grid, after any warnings that the fit itself did not give."""
        grid = self.grid(estimand)
        for problem in grid.facts.problems:
            if problem not in self.table.facts.problems:
                warn(problem)
        return grid

    def to_save(self) -> SavedResult:
        """Work them all out."""
        table = self.table
        grids: dict[str, EffectTable | str] = {}
        for estimand in ESTIMANDS:
            # The grid of thresholds also gives the bands of the arms' own curves.
            for_bands = estimand.has_thresholds and table.facts.cov_type != "none"
            has_curve = estimand.has_levels and not estimand.has_horizons
            is_drawn = has_curve and estimand.scale == table.estimates.scale
            for_tests = for_bands and estimand == PROBABILITY_EFFECT
            if for_tests or (is_drawn and (for_bands or not table.comparisons(estimand))):
                try:
                    grids[estimand.name] = self.grid(estimand)
                except QtecpmError as error:
                    grids[estimand.name] = str(error)
        try:
            outcome_models = {key: x._coefficients for key, x in self.outcome_models.items()}
        except EstimationError:
            # Weighting alone needs no outcome model, so one may be impossible to fit.
            outcome_models = {}
        propensity = self.propensity_model._coefficients if self.propensity_model else None
        observed = self.observed_model._coefficients if self.observed_model else None
        findings = self._sensitivities.made() if self._sensitivities else []
        return SavedResult(
            table,
            grids,
            outcome_models,
            propensity,
            observed,
            self.diagnostics,
            self.baseline,
            findings,
            [*self._further],
            self._profiles_to_save(),
        )


class FittedPostEstimation(PostEstimation):
    """After a fit to one data set."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis.table)
        self.analysis = analysis

    @contextmanager
    def _showing(self, step: str) -> Iterator[None]:
        with showing_steps(self.analysis.options.errors.progress is not False):
            working(step)
            yield

    @cached_property
    def outcome_models(self) -> dict[Label, RegressionResults]:
        with self._showing("Working out the coefficients' errors"):
            return outcome_results(self.analysis)

    @cached_property
    def propensity_model(self) -> RegressionResults | None:
        return propensity_results(self.analysis)

    @cached_property
    def observed_model(self) -> RegressionResults | None:
        return observed_results(self.analysis)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        baselines = [self.baseline, *describe_subgroups(self.analysis)]
        with self._showing("Fitting the other links"):
            return diagnose(self.analysis, baselines)

    def _describe(self, columns: Sequence[str] | None, with_quartiles: bool) -> Baseline:
        with self._showing("Describing the covariates"):
            return describe_baseline(self.analysis, names=columns, with_quartiles=with_quartiles)

    def _make_sensitivities(self) -> Sensitivities:
        return FreshSensitivities(FittedEnds(self.analysis), partial(benchmark, self.analysis))

    def _make_grid(self, estimand: Estimand) -> EffectTable:
        return self._again(self.analysis.options.for_grid(estimand))

    def _make_profile(self, profile: Profile) -> EffectTable:
        return self._again(self.analysis.options.for_profile(profile))

    def _again(self, options: FitOptions) -> EffectTable:
        with self._showing("Estimating the whole curves"):
            return analyse(self.analysis.cache, options, unheard).table


def _unless_failed(saved: EffectTable | str) -> EffectTable:
    if isinstance(saved, str):
        raise EstimationError(saved)
    return saved


class LoadedPostEstimation(PostEstimation):
    """From a file."""

    def __init__(self, saved: SavedResult) -> None:
        super().__init__(saved.table)
        self._saved, self._baseline, self._further = saved, saved.baseline, saved.further_baselines
        # Made at once, so that a damaged file is noticed when it is opened.
        self._outcome_models = {k: RegressionResults(x) for k, x in saved.outcome_models.items()}
        self._propensity_model, self._observed_model = (
            RegressionResults(x) if x else None
            for x in (saved.propensity_model, saved.observed_model)
        )

    @property
    def outcome_models(self) -> dict[Label, RegressionResults]:
        return self._outcome_models

    @property
    def propensity_model(self) -> RegressionResults | None:
        return self._propensity_model

    @property
    def observed_model(self) -> RegressionResults | None:
        return self._observed_model

    @property
    def diagnostics(self) -> Diagnostics:
        return self._saved.diagnostics

    def _add_quartiles(self) -> None:
        """A table says so if it needs any that the file lacks."""

    def _describe(self, columns: Sequence[str] | None, with_quartiles: bool) -> Baseline:
        if columns is None:
            raise older_file("the baseline characteristics")
        raise InputError(
            f"A saved result holds no rows, and this one has no summary of {listing(columns)}. "
            "Refit the model, and call baseline_table with those columns before you save it."
        )

    def _make_sensitivities(self) -> Sensitivities:
        return SavedSensitivities(self.table, self._saved.sensitivities)

    def _make_grid(self, estimand: Estimand) -> EffectTable:
        if estimand.name not in self._saved.grids:
            raise older_file("the errors of the whole curves")
        return _unless_failed(self._saved.grids[estimand.name])

    def _make_profile(self, profile: Profile) -> EffectTable:
        return _unless_failed(self._saved.profiles[profile])

    def to_save(self) -> SavedResult:
        return self._saved
