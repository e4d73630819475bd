"""The clusters and strata of ``cov_kwds``, on the rows of an analysis."""

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.options import FitOptions
from qtecpm.data.groups import code_clusters
from qtecpm.data.strata import code_strata
from qtecpm.inference.sampling import Sampling


def code_sampling(data: CodedData, options: FitOptions) -> Sampling:
    """How the sorted rows were sampled."""
    rows = len(data.sample.codes)
    if options.strata and options.survey:
        picked = np.flatnonzero(data.rows.keep)[data.order]
        analysed = data.specification.source.in_whole(picked)
        return Sampling(rows, *code_strata(options.strata[0], *options.survey, analysed))
    if options.clusters:
        return Sampling(rows, code_clusters(*data.sorted([options.clusters])[0]))
    return Sampling(rows)
