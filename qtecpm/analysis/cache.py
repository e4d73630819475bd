"""What a model keeps between calls of ``fit``, so that nothing is coded or fitted twice."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qtecpm.analysis.coded_data import CodedData, code_data
from qtecpm.analysis.cross_fitted import train, with_predictions
from qtecpm.analysis.specification import Specification
from qtecpm.data.columns import Column
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.learners.crossfit import OutOfFold
from qtecpm.nuisance.instrument import working_models
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.ordinal.links import LINKS


class FitCache:
    """``data`` has the rows that are complete in the formulas. A fit may drop more.

    ``trained`` keeps the learners' predictions. An imputation's outlives its cache.
    """

    def __init__(
        self,
        specification: Specification,
        transform: object,
        like: Sequence[Design] = (),
        trained: dict[bytes, OutOfFold] | None = None,
    ) -> None:
        self.specification, self._like = specification, like
        self.data = code_data(specification, transform, like=like)
        self._trained = {} if trained is None else trained
        self._with_learners: dict[tuple[CodedData, bytes], CodedData] = {}
        self._on_fewer_rows: dict[bytes, CodedData] = {}
        self._models: dict[CodedData, WorkingModels] = {}

    def coded_data(
        self, columns: Sequence[tuple[str, Column]], left_out: Array | None = None
    ) -> CodedData:
        """``code_data`` on the rows that also have ``columns``, and are not ``left_out``."""
        keep = self.data.rows.keep
        lost = np.zeros(len(keep), dtype=bool)
        for _, column in columns:
            lost |= column.missing & keep
        if not lost.any() and left_out is None:
            return self.data
        key = repr([name for name, _ in columns if lost.any()]).encode()
        key += np.packbits(lost if left_out is None else [lost, left_out]).tobytes()
        if key not in self._on_fewer_rows:
            code = partial(
                code_data, self.specification, self.data.transform, columns if lost.any() else ()
            )
            try:
                self._on_fewer_rows[key] = code(self._like, left_out)
            except InputError:
                if left_out is None:
                    raise
                # A formula may name a level that is now gone, so the earlier levels are kept.
                self._on_fewer_rows[key] = code(self.coded_data(columns).rows.designs, left_out)
        return self._on_fewer_rows[key]

    def with_learners(self, data: CodedData, clusters: Array | None) -> tuple[CodedData, OutOfFold]:
        """The data with the learners' columns, for folds that keep these ``clusters`` whole."""
        assert self.specification.learners is not None
        key = np.packbits(data.rows.keep).tobytes() + (
            b"" if clusters is None else clusters.tobytes()
        )
        if key not in self._trained:
            self._trained[key] = train(data, self.specification.learners, clusters)
        if (data, key) not in self._with_learners:
            self._with_learners[data, key] = with_predictions(data, self._trained[key])
        return self._with_learners[data, key], self._trained[key]

    def working_models(self, data: CodedData) -> WorkingModels:
        """The models of these rows, with the propensity fitted."""
        if data not in self._models:
            spec = self.specification
            self._models[data] = working_models(data.sample, spec.outcome_model, LINKS[spec.link])
        return self._models[data]
