"""statsmodels' result of a linear hypothesis, with our labels and printout.

statsmodels is slow to import, so callers import this module when they first need it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.stats import contrast

from qtecpm.report.digits import interval_header, own_digits, p_value
from qtecpm.report.document import Document, Row, Table
from qtecpm.report.formats.summary import Summary


class ContrastResults(contrast.ContrastResults):
    """``c_names`` has each row's equation."""

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Any:
        """A table of the contrasts, or for a joint test one line."""
        if self.effect is None:
            statistic, pvalue = np.asarray(self.statistic).item(), self.pvalue.item()
            figures = f"chi2 = {statistic:.2f} on {self.df_denom:g} df"
            if self.distribution == "F":
                figures = f"F = {statistic:.2f} on {self.df_num} and {self.df_denom:.1f} df"
            return f"Wald test: {figures}, p = {pvalue:.3g}"
        frame = self.summary_frame(xname, alpha)
        rows = [
            Row(str(name), [*map(own_digits, x[:3]), p_value(x[3]), *map(own_digits, x[4:])])
            for name, x in zip(frame.index, frame.to_numpy(), strict=True)
        ]
        letter = "t" if self.distribution == "t" else "z"
        header = ["", "coef", "std err", letter, f"P>|{letter}|", *interval_header(alpha)]
        heading = "Test for Constraints" if title is None else title
        return Summary(Document([Table(heading, header, rows)], [])).tables[0]

    def __repr__(self) -> str:
        return str(self)
