"""Sphinx's settings for `make docs`. The pages are the Markdown files, as they stand in the repository."""

import inspect
import re

from mtnet import __version__
from mtnet.layers import Stage

project, release, html_title = "mtnet", __version__, "mtnet"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "datasets/README.md", "docs/*.md", "docs/papers/*.md"]
exclude_patterns = [".*", "build", "runs", "reproductions"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar, napoleon_use_param = True, False
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wide.css"]
html_show_copyright = html_copy_source = False
# A page that was opened as a file may not fetch the others for their excerpts.
html_show_search_summary = False


def add_navigation(app, name, source):
    """The README's manual is the sidebar, so a page that it does not list fails the build."""
    if name == root_doc:
        manual = source[0].partition("\n## Manual\n")[2]
        for caption, section in re.findall(
            r"(?ms)^\| ([^|\[\n]+) \|[^\n]*\n\|---.*?\n(.*?)(?:\n\n|\Z)", manual
        ):
            pages = "\n".join(dict.fromkeys(re.findall(r"\]\(([^)#]+\.md)\)", section)))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def show_equations(app, what, name, member, options, lines):
    """Docstrings indent their equations, which are then shown as they were typed."""
    for row in reversed(range(2, len(lines))):
        if lines[row].startswith("    ") and not lines[row - 1] and not lines[row - 2].startswith(" "):
            lines[row:row] = ["::", ""]


def stage_signature(app, what, name, member, options, signature, returns):
    """``Stage.__new__`` takes anything, and would hide each stage's own arguments."""
    if what == "class" and issubclass(member, Stage):
        _, *arguments = inspect.signature(member.__init__).parameters.values()
        return str(inspect.Signature([one.replace(annotation=one.empty) for one in arguments])), None
    return None


def setup(app):
    app.connect("autodoc-process-signature", stage_signature)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", show_equations, priority=400)
