"""Sphinx settings. From the root of a checkout: sphinx-build -W -c docs . docs/_build"""

from sionna_rsscma import __version__

project = "sionna-rsscma"
release = __version__
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "tutorials/*.ipynb"]
extensions = ["myst_nb"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
html_theme = "furo"
