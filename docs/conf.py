"""The settings of the site. Its source is the whole repository, so links work in both."""

import bayesalpha

project, release = "bayesalpha", bayesalpha.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*", "models/**", "tutorials/*"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
nb_execution_mode = "off"  # The notebooks are stored with their output.

autodoc_typehints = "none"
autodoc_default_options = {"members": True}
napoleon_custom_sections = [("Attributes", "params_style")]  # Allows several names on a line.
napoleon_use_param = False
default_role = "literal"

html_theme = "furo"
html_show_copyright = False
