"""Formulas, R's functions and splines, turned into design matrices."""
