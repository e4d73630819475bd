"""One real data set, and two simulated ones."""

from qtecpm.datasets.nhefs import load_nhefs
from qtecpm.datasets.synthetic import simulate, simulate_hiv

__all__ = ["load_nhefs", "simulate", "simulate_hiv"]
