"""An appendix as a LaTeX document."""

from collections.abc import Sequence

from choicezoo.inference.results.formats import escape_latex, to_latex
from choicezoo.simulate.appendix.blocks import Block, Code, Equation, Heading, Paragraph, Picture, Table
from choicezoo.simulate.appendix.notation import with_words

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,amsmath,booktabs,longtable,graphicx}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\tabcolsep}{4pt}
\newsavebox{\held}
\newcommand{\fitted}[1]{\sbox{\held}{#1}\ifdim\wd\held>\linewidth\resizebox{\linewidth}{!}{\usebox{\held}}\else\usebox{\held}\fi}
\newcommand{\hanging}[1]{{\raggedright\leftskip=4em\noindent\hskip-2em #1\par}}
\begin{document}"""
_ROWS_ON_A_PAGE = 55


def document(title: str, blocks: Sequence[Block]) -> str:
    parts = [_PREAMBLE, rf"\section*{{{escape_latex(title)}}}", *map(_block, blocks), "\\end{document}\n"]
    return "\n\n".join(parts)


def table_file(table: Table) -> str:
    return to_latex(table.frame, table.digits, len(table.frame) > _ROWS_ON_A_PAGE) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return rf"\subsection*{{{escape_latex(text)}}}"
        case Paragraph(text):
            return escape_latex(text)
        case Equation(pieces):
            whole = with_words("\\allowbreak\n".join(pieces), escape_latex)
            return rf"\hanging{{$\displaystyle {whole}$}}"
        case Code(text):
            lines = "\n".join(rf"\hanging{{\strut {_code_line(line)}}}" for line in text.splitlines())
            return f"{{\\ttfamily\\footnotesize\\parskip=0pt\n{lines}\n}}"
        case Picture(name, caption):
            size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
            return _kept_together(caption, rf"\includegraphics[{size}]{{figures/{name}.pdf}}")
        case Table(name, caption, frame):
            body = rf"\input{{tables/{name}.tex}}"
            if len(frame) > _ROWS_ON_A_PAGE:
                return f"\\bigskip\\textbf{{{escape_latex(caption)}}}\\nopagebreak\n\n{{\\scriptsize{body}}}"
            return _kept_together(caption, rf"\fitted{{\small{body}}}")


def _code_line(line: str) -> str:
    text = line.lstrip(" ")
    return "~" * (len(line) - len(text)) + escape_latex(text).replace("'", r"\textquotesingle{}")


def _kept_together(caption: str, body: str) -> str:
    heading = rf"\textbf{{{escape_latex(caption)}}}\par\medskip"
    return f"\\bigskip\\begin{{minipage}}{{\\linewidth}}\n{heading}\n{body}\n\\end{{minipage}}"
