"""MkDocs hooks that typeset formulas while the site is built, so that its pages need no script or network.

A page writes `$...$` within a sentence, and a fenced `math` block for a formula on its own line. GitHub
renders both forms. Here they become MathML, which browsers draw by themselves.
"""

import html
import re
from importlib.metadata import distribution
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from pymdownx.arithmatex import arithmatex_fenced_format

# The extension `pymdownx.arithmatex` leaves each formula in this form.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
# MathML needs a font that can stretch brackets and sums, and many phones and Linux systems have none.
MATH_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"


def on_config(config: Any) -> None:
    """Make a fenced `math` block a displayed formula, as it is on GitHub."""
    fence = {"name": "math", "class": "arithmatex", "format": arithmatex_fenced_format(mode="generic")}
    config.mdx_configs.setdefault("pymdownx.superfences", {})["custom_fences"] = [fence]


def on_files(files: Files, config: Any) -> None:
    """Add the font that site.css uses for formulas."""
    font = distribution("ziamath").locate_file(MATH_FONT)
    files.append(File.generated(config, "docs/math.ttf", abs_src_path=str(font)))


def on_page_content(page_html: str, page: Any, **_: Any) -> str:
    """Replace each formula with MathML. A formula that is not valid LaTeX stops the build."""
    converter = LatexToMathML()

    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            raise PluginError(f"{page.file.src_uri} has a formula that cannot be typeset:\n{error}") from None
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, page_html)
