"""The working models: the propensity, and each kind of outcome model."""
