"""The manual as a site: `sphinx-build -W docs build/site`. It needs no network."""

import nxgrw

project = "nxgrw"
release = nxgrw.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinxarg.ext",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
# Each parameter's type is in its description.
autodoc_typehints = "none"
templates_path = ["_templates"]

numpydoc_show_class_members = False
# All checks, but for: the summary on a line of its own, and the sections that may be left out.
numpydoc_validation_checks = {"all", "GL01", "ES01", "SA01", "SA04", "EX01"}
# Users make no results or errors themselves, so those list attributes and not parameters.
numpydoc_validation_overrides = {"PR01": ["Attributes"]}
numpydoc_validation_exclude = {r"^nxgrw\.\w*(Error|Warning)$"}

html_theme = "pydata_sphinx_theme"
html_title = f"nxgrw {release}"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 7}
_WITHOUT_SUBPAGES = (
    "theory",
    "commands",
    "validation",
    "performance",
    "paper",
    "contributing",
    "architecture",
)
html_sidebars = {page: [] for page in _WITHOUT_SUBPAGES}
