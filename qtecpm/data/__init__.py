"""Frames, columns and text, read as a coded outcome, arms and groups."""
