"""What a result offers beyond its record: worked out from the data, or read from a file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from qtecpm.analysis.record import Record
from qtecpm.analysis.run import Run
from qtecpm.errors import EstimationError
from qtecpm.report.diagnostics import Diagnostics
from qtecpm.report.measures import diagnose
from qtecpm.results.regression import RegressionResults


class Evidence(Protocol):
    """``grid`` gives a whole curve of QTE or of PTE, for whichever of the two was not fitted."""

    @property
    def outcome_models(self) -> dict[Any, RegressionResults]: ...

    @property
    def propensity_model(self) -> RegressionResults: ...

    @property
    def diagnostics(self) -> Diagnostics: ...

    def grid(self, estimand: str) -> Record: ...


class LiveEvidence:
    """Each part is worked out when it is first asked for."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._grids: dict[str, Record] = {}

    @property
    def outcome_models(self) -> dict[Any, RegressionResults]:
        return self._run.study.outcome_results

    @property
    def propensity_model(self) -> RegressionResults:
        return self._run.study.propensity_results

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self._run)

    def grid(self, estimand: str) -> Record:
        if estimand not in self._grids:
            self._grids[estimand] = self._run.on_grid(estimand).record
        return self._grids[estimand]


@dataclass(frozen=True)
class SavedEvidence:
    """The parts that a file holds. A grid that could not be estimated holds the reason."""

    outcome_models: dict[Any, RegressionResults]
    propensity_model: RegressionResults
    diagnostics: Diagnostics
    grids: dict[str, Record | str]

    def grid(self, estimand: str) -> Record:
        grid = self.grids[estimand]
        if isinstance(grid, str):
            raise EstimationError(grid)
        return grid
