"""Influences, intervals, the bootstrap, bands and tests (the paper's section 3.3).

``effects/__init__.py`` has the notation. Whatever comes in pairs is (treated, control).
"""
