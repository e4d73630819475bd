"""Counterfactual curves and the effects read from them: arrays in, arrays out."""
