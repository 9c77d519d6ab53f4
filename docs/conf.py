"""Sphinx settings. From the root of a checkout: sphinx-build -W -c docs . docs/_build"""

from sionna_rsscma import __version__

project = "sionna-rsscma"
release = __version__
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "tutorials/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = ["Call arguments"]
napoleon_use_ivar = True
html_theme = "furo"
