"""A hook that turns LaTeX into MathML, which browsers draw without a script or a web font.

The pages write formulas as git hosts read them: between dollar signs, or in a `math` fence.
"""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def drawn(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        mathml = convert(latex, display="inline" if tag == "span" else "block")
        if unknown := re.search(r"\\\w+", mathml):  # the converter passes these on as text
            raise PluginError(f"{page.file.src_uri}: unknown command {unknown[0]} in {latex}")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(drawn, content)
