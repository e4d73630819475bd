"""What a model keeps between calls of ``fit``, so that nothing is coded or fitted twice."""

from collections.abc import Sequence

import numpy as np

from qtecpm.analysis.coded_data import CodedData, code_data
from qtecpm.analysis.specification import Specification
from qtecpm.data.columns import Column
from qtecpm.formula.design import Design
from qtecpm.nuisance.working import WorkingModels
from qtecpm.ordinal.links import LINKS


class FitCache:
    """``data`` has the rows that are complete in the formulas. A fit may drop more."""

    def __init__(
        self, specification: Specification, transform: object, like: Sequence[Design] = ()
    ) -> None:
        self.specification = specification
        self.data = code_data(specification, transform, like=like)
        self._on_fewer_rows: dict[bytes, CodedData] = {}
        self._models: dict[CodedData, WorkingModels] = {}

    def coded_data(self, columns: Sequence[tuple[str, Column]]) -> CodedData:
        """``code_data`` on the rows that also have ``columns``."""
        keep = self.data.rows.keep
        lost = np.zeros(len(keep), dtype=bool)
        for _, column in columns:
            lost |= column.missing & keep
        if not lost.any():
            return self.data
        key = repr([name for name, _ in columns]).encode() + np.packbits(lost).tobytes()
        if key not in self._on_fewer_rows:
            self._on_fewer_rows[key] = code_data(self.specification, self.data.transform, columns)
        return self._on_fewer_rows[key]

    def working_models(self, data: CodedData) -> WorkingModels:
        """The models of these rows, with the propensity fitted."""
        if data not in self._models:
            spec = self.specification
            self._models[data] = WorkingModels(data.sample, spec.outcome_model, LINKS[spec.link])
        return self._models[data]
