"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import qtecpm

project = "qtecpm"
author = "The qtecpm developers"
copyright = "2026, the qtecpm developers"
release = qtecpm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1200px"}
