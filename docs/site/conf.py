"""Sphinx settings for `make docs`.

The source folder is the repository itself, so the pages' relative links work in both places. The
README is the front page, and its table of pages gives the site's contents.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import surface

import regret

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs" / "reference"  # written at each build

project = "regret"
release = regret.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# As in the repository's view, "$5 to $8" is no formula.
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
nb_execution_mode = "off"  # the tests run the notebooks; the site shows their stored outputs

autodoc_typehints = "none"  # each docstring gives the types in words
add_module_names = False
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"regret {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]


def toctree(caption, pages):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def add_contents(app, name, source):
    """Follow each table of pages with the `toctree` that it stands for."""
    if name == "notebooks/README":
        notebooks = re.findall(r"\]\(([\w-]+)\.ipynb\)", source[0])
        source[0] += toctree("Notebooks", notebooks)
    if name == "README":
        manual = source[0].partition("\n## Manual")[2]
        for caption, row in re.findall(r"(?m)^\| \*\*(.+?)\*\* \|(.*)", manual):
            source[0] += toctree(caption, re.findall(r"\]\(([\w/-]+)\.md\)", row))
        pages = [f"docs/reference/{page}" for page in [*surface.PACKAGES, "results"]]
        source[0] += toctree("API reference", pages)


def name_links(app, name, source):
    """A link that shows a file's name in the repository shows the page's title here."""
    source[0] = re.sub(r"\[([\w-]+\.md)\]\(\1", r"[](\1", source[0])


def write_reference(app):
    REFERENCE.mkdir(exist_ok=True)
    exported = surface.exported()
    for package, title in surface.PACKAGES.items():
        own = {name: item for name, item in exported.items() if name.rpartition(".")[0] == package}
        write_page(package, title, f"The names in ``{package}``.", own)
    by_name = sorted(surface.results().items(), key=lambda item: item[1].__name__)
    write_page("results", "Results", "What the public calls hand back.", dict(by_name))


def write_page(page, title, opening, things):
    lines = [title, "=" * len(title), "", opening, "", ".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   ~{name}" for name in things]
    for name, thing in things.items():
        lines += ["", f".. {'autoclass' if inspect.isclass(thing) else 'autofunction'}:: {name}"]
        if inspect.isclass(thing) and (members := surface.members(thing)):
            lines += [f"   :members: {', '.join(members)}"]
    (REFERENCE / f"{page}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def hide_result_constructors(app, kind, name, thing, options, signature, returned):
    """Users never make a result, so the arguments of its constructor are noise."""
    if kind == "class" and name.rpartition(".")[0] not in surface.PACKAGES:
        return "", None
    return None


def add_index_page(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_contents)
    app.connect("source-read", name_links)
    app.connect("autodoc-process-signature", hide_result_constructors)
    app.connect("build-finished", add_index_page)
