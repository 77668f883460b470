"""Settings of the manual's site, which `scripts/docs` builds."""

import mvvjax

project, release = "mvvjax", mvvjax.__version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False
