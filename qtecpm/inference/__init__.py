"""Influence functions, the bootstrap, intervals, bands and tests."""
