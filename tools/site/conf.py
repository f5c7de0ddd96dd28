"""Sphinx's settings. build.py copies them beside the sources that it prepares."""

project = html_title = "cvar-tutorial"
extensions = ["myst_nb", "sphinx_copybutton", "search_index"]
templates_path = ["templates"]
exclude_patterns = ["extra", "static", "jupyter_execute"]
suppress_warnings = ["myst.header"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes = False
copybutton_selector = ".cell_input pre, div.highlight pre:not(.cell_output pre)"
copybutton_exclude = ".gp, .go"  # the prompts and the printed results of an example

mathjax_path = "mathjax/tex-chtml-full.js"
mathjax3_config = {"options": {"enableMenu": False}}  # its entries fetch scripts from elsewhere

html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navigation_with_keys": False,  # the arrow keys belong to the sliders
    "footer_content_items": [],
    "navbar_persistent": [],  # the side bar has a search button already
    "show_prev_next": False,  # and each chapter has these links
}
html_static_path = ["static"]
html_extra_path = ["extra"]
html_css_files = ["picture.css", "site.css"]
html_js_files = [(name, {"type": "module"}) for name in ("site.js", "search.js")]
html_favicon = "static/icon.svg"
html_copy_source = html_use_index = False
