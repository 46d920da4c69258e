"""The manual as a site: sphinx-build -W docs build/site"""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

import zidep

project, release = "zidep", zidep.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "pydata_sphinx_theme"
html_title = f"zidep {release}"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {page: [] for page in ("index", "getting-started", "api", "contributing")}
html_theme_options = {"show_toc_level": 2}

myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks hold their outputs, and CI runs them.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "literal"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def point_to_the_copies(app: Sphinx, page: str, text: list[str]) -> None:
    text[0] = text[0].replace("](../notebooks/", "](_notebooks/")


def setup(app: Sphinx) -> None:
    # Sphinx reads only its own folder.
    here = Path(__file__).parent
    shutil.rmtree(here / "_notebooks", ignore_errors=True)
    shutil.copytree(
        here.parent / "notebooks", here / "_notebooks", ignore=shutil.ignore_patterns(".*")
    )
    app.connect("source-read", point_to_the_copies)
