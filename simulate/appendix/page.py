"""An appendix as one HTML page, which loads nothing and runs no script."""

import base64
import html
from collections.abc import Mapping, Sequence

from latex2mathml.converter import convert

from choicezoo.inference.results.formats import to_html
from choicezoo.simulate.appendix.blocks import Block, Code, Equation, Heading, Paragraph, Picture, Table
from choicezoo.simulate.appendix.notation import with_words

MARK = '<meta name="generator" content="choicezoo">'

_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
{MARK}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
"""
_STYLE = """
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 Georgia, serif; }
body { color: #1a1a1a; background: #fff; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
figcaption { font-weight: bold; margin-bottom: 0.4rem; }
img { max-width: 100%; }
.wide, .equation, pre { overflow-x: auto; }
.equation { margin: 0.5rem 0; padding: 0.3rem 0 0.3rem 3.5rem; text-indent: -2rem; overflow-y: hidden; }
math { math-style: normal; text-indent: 0; font-size: 1.05em; }
table { border-collapse: collapse; border-block: 2px solid; font: 0.85rem/1.4 system-ui, sans-serif; }
th { border-bottom: 1px solid; }
th, td { padding: 0.15rem 0.55rem; white-space: nowrap; font-variant-numeric: tabular-nums; }
tbody tr:nth-child(even) { background: #f4f4f4; }
pre { background: #f4f4f4; padding: 0.8rem; font-size: 0.8rem; }
"""


def page(title: str, blocks: Sequence[Block], pictures: Mapping[str, bytes]) -> str:
    """`pictures` has each figure as PNG."""
    links = " ".join(
        f'<a href="#part-{place}">{html.escape(block.text)}</a>'
        for place, block in enumerate(blocks)
        if isinstance(block, Heading)
    )
    body = "\n".join(_block(block, place, pictures) for place, block in enumerate(blocks))
    head = f"{_HEAD}<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>\n</head>"
    return f"{head}\n<body>\n<h1>{html.escape(title)}</h1>\n<nav>{links}</nav>\n{body}\n</body>\n</html>\n"


def _block(block: Block, place: int, pictures: Mapping[str, bytes]) -> str:
    match block:
        case Heading(text):
            return f'<h2 id="part-{place}">{html.escape(text)}</h2>'
        case Paragraph(text):
            return f"<p>{html.escape(text)}</p>"
        case Equation(pieces):
            return f'<div class="equation">{with_words(" ".join(map(_math, pieces)), html.escape)}</div>'
        case Code(text):
            return f"<pre>{html.escape(text)}</pre>"
        case Picture(name, caption):
            source = f"data:image/png;base64,{base64.b64encode(pictures[name]).decode()}"
            return _figure(caption, f'<img alt="{html.escape(caption)}" src="{source}">')
        case Table(_, caption, frame, digits):
            return _figure(caption, f'<div class="wide">{to_html(frame, digits)}</div>')


def _math(piece: str) -> str:
    """Empty identifiers at both ends give an operator there the spacing that it has between two terms."""
    start, _, end = convert(piece).replace("<mrow>", "<mrow><mi></mi>", 1).rpartition("</mrow>")
    return f"{start}<mi></mi></mrow>{end}"


def _figure(caption: str, body: str) -> str:
    return f"<figure>\n<figcaption>{html.escape(caption)}</figcaption>\n{body}\n</figure>"
