"""One analysis from end to end: its rows, options, checks, record and saved file."""
