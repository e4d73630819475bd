"""Where the data meet the numerical core. Start at ``analyse.py``."""
