"""What a result offers beyond its table: working models, diagnostics, and grids to plot."""

from qtecpm.analysis.analyse import Analysis, analyse_on_grid
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import Label
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.base import Estimand
from qtecpm.errors import EstimationError, QtecpmError, older_file
from qtecpm.report.covariates import Baseline, describe_baseline
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.report.measures import diagnose
from qtecpm.results.regression import RegressionResults
from qtecpm.results.working_models import observed_results, outcome_results, propensity_results
from qtecpm.storage.schema import SavedResult


class ComputedExtras:
    """After a fit. Each is worked out when it is first asked for, as most users need none."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._outcome_models: dict[Label, RegressionResults] | None = None
        self._propensity_model: RegressionResults | None = None
        self._diagnostics: Diagnostics | None = None
        self._grids: dict[Estimand, EffectTable] = {}

    def outcome_models(self) -> dict[Label, RegressionResults]:
        self._outcome_models = self._outcome_models or outcome_results(self.analysis)
        return self._outcome_models

    def propensity_model(self) -> RegressionResults:
        self._propensity_model = self._propensity_model or propensity_results(self.analysis)
        return self._propensity_model

    def observed_model(self) -> RegressionResults | None:
        return observed_results(self.analysis)

    def diagnostics(self) -> Diagnostics:
        self._diagnostics = self._diagnostics or diagnose(self.analysis)
        return self._diagnostics

    def baseline(self) -> Baseline:
        return describe_baseline(self.analysis)

    def grid(self, estimand: Estimand) -> EffectTable:
        """The whole curve of an estimand, at levels that suit the data."""
        if estimand not in self._grids:
            self._grids[estimand] = analyse_on_grid(self.analysis, estimand)
        return self._grids[estimand]

    def to_save(self) -> SavedResult:
        """Work them all out."""
        table = self.analysis.table
        grids: dict[str, EffectTable | str] = {}
        for estimand in ESTIMANDS:
            # The grid of thresholds also gives the bands of the arms' own curves.
            for_bands = estimand.has_thresholds and table.facts.cov_type != "none"
            is_drawn = estimand.has_levels and estimand.scale == table.estimates.scale
            if is_drawn and (for_bands or not table.comparisons(estimand)):
                try:
                    grids[estimand.name] = self.grid(estimand)
                except QtecpmError as error:
                    grids[estimand.name] = str(error)
        try:
            outcome_models = {key: x._coefficients for key, x in self.outcome_models().items()}
        except EstimationError:
            # Weighting alone needs no outcome model, so one may be impossible to fit.
            outcome_models = {}
        propensity = self.propensity_model()._coefficients
        observed = self.observed_model()
        return SavedResult(
            table,
            grids,
            outcome_models,
            propensity,
            observed._coefficients if observed else None,
            self.diagnostics(),
            self.baseline(),
        )


class LoadedExtras:
    """The same, from a file."""

    def __init__(self, saved: SavedResult) -> None:
        self._saved = saved
        self._outcome_models = {k: RegressionResults(x) for k, x in saved.outcome_models.items()}
        self._propensity_model = RegressionResults(saved.propensity_model)

    def outcome_models(self) -> dict[Label, RegressionResults]:
        return self._outcome_models

    def propensity_model(self) -> RegressionResults:
        return self._propensity_model

    def observed_model(self) -> RegressionResults | None:
        saved = self._saved.observed_model
        return RegressionResults(saved) if saved else None

    def diagnostics(self) -> Diagnostics:
        return self._saved.diagnostics

    def baseline(self) -> Baseline:
        if self._saved.baseline is None:
            raise older_file("the baseline characteristics")
        return self._saved.baseline

    def grid(self, estimand: Estimand) -> EffectTable:
        if estimand.name not in self._saved.grids:
            raise older_file("the bands of each arm's own curve")
        grid = self._saved.grids[estimand.name]
        if isinstance(grid, str):
            raise EstimationError(grid)
        return grid

    def to_save(self) -> SavedResult:
        return self._saved
