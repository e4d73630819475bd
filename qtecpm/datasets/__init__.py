"""One real data set, and three simulated ones."""

from qtecpm.datasets.nhefs import load_nhefs
from qtecpm.datasets.synthetic import simulate, simulate_hiv, simulate_survival

__all__ = ["load_nhefs", "simulate", "simulate_hiv", "simulate_survival"]
