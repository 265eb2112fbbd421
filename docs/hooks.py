"""MkDocs hooks for the home page (the README), the API reference (what is exported) and the equations.

Equations are written as GitHub renders them: LaTeX in a ``math`` fence, or inline between $` and `$. Here
they become MathML, which a browser draws with no script from the network.
"""

import html
import importlib
import inspect
import pkgutil
import re
from collections import defaultdict
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import gaussletdmrg
import gaussletdmrg.plots

README = Path(__file__).parents[1] / "README.md"
# What Markdown makes of the two kinds of equation.
DISPLAYED = re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.DOTALL)
INLINE = re.compile(r"\$<code>([^<]*)</code>\$")
# MathML spaces a bar or a slash as it would a relation, which pulls a ket apart.
BAR = re.compile(r"<mo((?: stretchy=\"false\")?>&#x000(?:7C|2F);)")


class ExamplesHeading(griffe.Extension):
    """Gives a doctest the heading that it lacks. Without one, Markdown reads it as a quotation with links."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and "Examples\n---" not in (text := obj.docstring.value):
            obj.docstring.value = re.sub("^>>>", "Examples\n--------\n>>>", text, count=1, flags=re.MULTILINE)


def on_files(files, config):
    home = README.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


PYSCF_NAMES = "## pyscf", "::: gaussletdmrg.pyscf.solver.DMRGSolver", "::: gaussletdmrg.pyscf.root.Root"


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri != "api.md":
        return markdown
    return "\n\n".join([markdown, *_exported_names(), *_further_plots(), *PYSCF_NAMES])


def on_page_content(content, page, config, files):
    content = DISPLAYED.sub(lambda found: f"<div class=equation>{_mathml(found[1], 'block')}</div>", content)
    return INLINE.sub(lambda found: _mathml(found[1], "inline"), content)


def _mathml(escaped_latex, display):
    """One equation as MathML. The converter copies a command that it does not know, so that is refused."""
    latex = html.unescape(escaped_latex)
    mathml = convert(latex, display=display)
    if unknown := re.search(r"\\\w*", mathml):
        raise PluginError(f"{unknown[0]} cannot be converted to MathML, in the equation {latex}")
    return BAR.sub(r'<mo lspace="0" rspace="0"\1', mathml)


def _exported_names():
    """A section for each package, with the names that `gaussletdmrg` takes from it."""
    by_package = defaultdict(list)
    for name in gaussletdmrg.__all__:
        by_package[getattr(gaussletdmrg, name).__module__.split(".")[1]].append(name)
    for package, names in sorted(by_package.items()):
        yield f"## {package}"
        yield inspect.getdoc(importlib.import_module(f"gaussletdmrg.{package}")) or ""
        yield from (f"::: gaussletdmrg.{name}" for name in names)


def _further_plots():
    """A section for each module of `gaussletdmrg.plots` whose plots are not exported."""
    for found in pkgutil.iter_modules(gaussletdmrg.plots.__path__, "gaussletdmrg.plots."):
        module = importlib.import_module(found.name)
        names = [
            name for name in vars(module) if name.startswith("plot_") and name not in gaussletdmrg.__all__
        ]
        if names:
            yield f"## {found.name.removeprefix('gaussletdmrg.')}"
            yield f"Import these from `{found.name}`."
            yield from (f"::: {found.name}.{name}" for name in names)
