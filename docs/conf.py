"""Sphinx settings for the manual. The build runs no example and uses no network."""

import sys
from pathlib import Path

import cgof

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project = "cgof"
release = cgof.__version__
copyright = "the cgof developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_design",
    "name_links",
]
exclude_patterns = ["_build", "_site"]
templates_path = ["_site/templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

smartquotes = False  # A docstring's "auto" is code.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = f"cgof {release}"
html_static_path = ["_site/static"]
html_css_files = ["cgof.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "changelog": []}
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": ["copyright"],
    "footer_end": [],
}
