"""An analysis as its outcome models see it. With an instrument, their arms are the cells."""

from dataclasses import replace

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.data.groups import LabelledArms
from qtecpm.effects.request import Request
from qtecpm.nuisance.instrument import InstrumentModels
from qtecpm.nuisance.working import WorkingModels


def cell_name(data: CodedData, z: int, treatment: int) -> str:
    """Such as "offered=1, took=0"."""
    return f"{data.arms.named(z)}, {data.as_treated.arms.named(treatment)}"


def outcome_view(
    data: CodedData, models: WorkingModels, request: Request
) -> tuple[CodedData, WorkingModels, Request]:
    """What the checks, diagnostics and summaries of outcome models take."""
    if not isinstance(models, InstrumentModels):
        return data, models, request
    sample, count = models.outcome_side.sample, len(models.cells)
    names = [cell_name(data, *x) for x in models.cells]
    by_cell = replace(
        data,
        arms=LabelledArms("cell", [*names], names, names),
        arm_codes=sample.arms[np.argsort(data.order)],
        outcome_designs=data.outcome_designs[:1] * count,
        sample=sample,
        received=None,
    )
    return by_cell, models.outcome_side, replace(request, arm_count=count)
