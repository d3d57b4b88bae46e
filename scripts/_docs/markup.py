"""A Markdown extension, which writes equations as MathML and links public names to the API."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

import qpe_toolkit

#: Where a browser would space or stretch the converter's MathML otherwise than TeX does.
_AS_IN_TEX = {
    r'<mo(?: stretchy="false")?>([|‖/.])</mo>': r"<mi>\1</mi>",
    r"<mi>±</mi>": "<mo>±</mo>",
    r"<mo>([+−])</mo>(?=<mi>⟩)": r"<mi>\1</mi>",
    r"(?<=[=(,≈]</mo>)<mo>(?=[−±])": '<mo form="prefix">',
    r"<mi>((?:arc)?(?:sin|cos|tan)|exp|ln|log)</mi>": r'<mo lspace=".15em" rspace=".15em">\1</mo>',
}


class Markup(Extension):
    """Add the steps of this module to the end of each conversion."""

    def extendMarkdown(self, md: Markdown) -> None:
        """Take the lowest priority, which comes after raw HTML has been put back."""
        md.postprocessors.register(_LastStep(md), "markup", 0)


class _LastStep(Postprocessor):
    def run(self, text: str) -> str:
        return _link_public_names(_convert_equations(text))


def _convert_equations(content: str) -> str:
    """Write the equations as MathML, which browsers draw unaided. A stray $ ends the build."""
    content = re.sub(r'<(span|div) class="arithmatex">(.*?)</\1>', _to_mathml, content, flags=re.S)
    prose = re.sub(r"<code\b.*?</code>|<[^>]*>", "", content, flags=re.S)
    stray = re.search(r".*\$.*", prose)
    if stray:
        raise ValueError(f"this line has a $ that is in no equation: {stray[0].strip()}")
    return content


def _to_mathml(found: re.Match[str]) -> str:
    tag, tex = found.groups()
    tex = html.unescape(tex).replace("{aligned}", "{align*}")  # the converter's name for it
    mathml = convert(tex, display="block" if tag == "div" else "inline")
    # The patterns below match plain characters. Only < and & have to stay escaped.
    mathml = re.sub(r"&#x(?!0003C|00026)\w+;", lambda code: html.unescape(code[0]), mathml)
    for pattern, mended in _AS_IN_TEX.items():
        mathml = re.sub(pattern, mended, mathml)
    if "\\" in mathml:
        raise ValueError(f"this equation has an unknown command: {tex}")
    return f'<{tag} class="equation">{mathml}</{tag}>'


def _link_public_names(content: str) -> str:
    """Skip a name in a link, which is linked already, and one in bold, which is a parameter."""
    public_names = "|".join(qpe_toolkit.__all__)
    return re.sub(
        rf"<code>({public_names})</code>(?!</a>|</autoref>|</b>)",
        r'<autoref identifier="qpe_toolkit.\1" optional>\g<0></autoref>',
        content,
    )
