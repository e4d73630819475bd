"""Saved results: one versioned file of JSON and arrays."""
