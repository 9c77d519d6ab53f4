"""The exports for LaTeX: a chart as a whole pgfplots figure, and a plain table for each curve."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
import numpy as np

from ..._support.messages import warn_user
from ..._support.spelling import shown
from ..config.plot_table import INSIDE_PLACES
from .chart import Cell, Chart
from .labels import Text
from .looks import COLUMN_INCHES, Style
from .outputs import write_output
from .rows import Curve, distinct

# LaTeX gives \documentclass this meaning once a class is loaded. Without one, the file is a document by itself.
_OPENING = r"""% Compile this file by itself, or \input it in a paper that has \usepackage{pgfplots}.
% Formulas with \text or \mathbb also need \usepackage{amsmath,amssymb} there.
\expandafter\ifx\csname @twoclasseserror\endcsname\documentclass
\def\rsscmaend{}%
\else
\documentclass{article}\usepackage[margin=1cm]{geometry}
\usepackage{amsmath,amssymb,pgfplots}\pagestyle{empty}\def\rsscmaend{\end{document}}\begin{document}\noindent
\fi
\begin{tikzpicture}[font=\footnotesize]
\pgfplotsset{compat=1.15}"""
_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#{}"},
    "_": r"\textunderscore{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "\n": " ",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "–": "--",
    "—": "---",
    "µ": r"$\mu$",  # The keyboard's micro sign is not the Greek letter.
    "ε": r"$\varepsilon$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "°": r"$^\circ$",
}
_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_LINES = {"-": "solid", "--": "dashed", "-.": "dashdotted", ":": "densely dotted", "": "only marks"}
# Each of Matplotlib's markers as one of pgf's, with its rotation in degrees.
_MARKS = {
    "o": ("*", 0),
    "s": ("square*", 0),
    "^": ("triangle*", 0),
    "D": ("square*", 45),
    "v": ("triangle*", 180),
    "<": ("triangle*", 90),
    ">": ("triangle*", 270),
    "P": ("oplus*", 0),
    "X": ("otimes*", 0),
    "*": ("10-pointed star", 0),
    "h": ("pentagon*", 180),
    "p": ("pentagon*", 0),
    "d": ("diamond*", 0),
    "x": ("x", 0),
    "+": ("+", 0),
    "|": ("|", 0),
    "_": ("-", 0),
    **{str(number): ("Mercedes star", angle) for number, angle in enumerate((180, 0, 90, 270), 1)},
}
_CORNERS = dict(zip(INSIDE_PLACES, ("north east", "north west", "south west", "south east"), strict=True))
# The room in inches for the numbers and the text beside and below a panel, and for one letter of the legend.
_BESIDE, _BELOW, _LETTER = 0.62, 0.42, 0.056


def figure_source(chart: Chart) -> str:
    """Return the figure's LaTeX source, which holds all its numbers."""
    rows, columns = chart.shape
    whole = chart.look.width or COLUMN_INCHES * min(columns, 2)
    width = (whole - 0.15) / columns - _BESIDE
    height = chart.look.height / rows - _BELOW if chart.look.height else min(2.0, 0.72 * width) * 0.85 ** (rows > 1)
    heights = [y for cell in chart.cells for one in cell.series for y in one.heights]
    lines = [_OPENING]
    for number, cell in enumerate(chart.cells):
        row, column = divmod(number, columns)
        drop = height + _BELOW + 0.15 * any(one.title.text for one in chart.cells)
        options = [f"name=panel{number}", f"at={{({column * (width + _BESIDE):.2f}in,{-row * drop:.2f}in)}}"]
        options += ["scale only axis", f"width={width:.2f}in", f"height={height:.2f}in", *_axis_options(cell)]
        if chart.shares_y and len(chart.cells) > 1 and len(set(heights)) > 1 and not cell.ylim:
            options.append(f"ymin={min(heights):g}, ymax={max(heights):g}, enlarge y limits=0.1")
        lines += ["\\begin{axis}[\n  " + ",\n  ".join(options) + "]", *_plots(cell), r"\end{axis}"]
    if chart.legend:
        lines += _legend(chart, whole)
    if chart.title.text:
        lines.append(rf"\node[above] at (current bounding box.north) {{{_escaped(chart.title)}}};")
    return "\n".join([*lines, r"\end{tikzpicture}%", r"\rsscmaend", ""])


def _axis_options(cell: Cell) -> Iterator[str]:
    yield "grid=both, major grid style={black!20}, minor grid style={black!7}, unbounded coords=jump"
    yield "scaled ticks=false, x tick label style={/pgf/number format/fixed, /pgf/number format/precision=6}"
    for axis, is_log, limits in (("x", cell.x_is_log, cell.xlim), ("y", cell.y_is_log, cell.ylim)):
        if is_log:
            yield f"{axis}mode=log"
        if limits:
            yield f"{axis}min={min(limits):g}, {axis}max={max(limits):g}"
    for name, text in (("xlabel", cell.xlabel), ("ylabel", cell.ylabel), ("title", cell.title)):
        if text and text.text:
            yield f"{name}={{{_escaped(text)}}}"
    yield "title style={yshift=-1.5ex}"
    if cell.names:
        yield f"xtick={{0,...,{len(cell.names) - 1}}}, x tick label style={{rotate=20, anchor=north east}}"
        yield "xticklabels={" + ",".join(f"{{{_escaped(name)}}}" for name in cell.names) + "}"
    if cell.target:
        yield f"extra y ticks={{{cell.target:g}}}, extra y tick labels={{}}"
        yield "extra y tick style={grid=major, major grid style={black!65, dashed}}"


def _plots(cell: Cell) -> Iterator[str]:
    for x, y, style, bars, arrows in cell.series:
        options = _options(style)
        points = [f"({a:.6g},{b:.6g})" if np.isfinite(a + b) else "(nan,nan)" for a, b in zip(x, y, strict=True)]
        if bars:
            options += ", error bars/.cd, y dir=both, y explicit, error mark=none, error bar style={solid, thin}"
        for index, low, high in bars:
            end = max(low, 0.01 * y[index]) if cell.y_is_log else low
            points[index] += f" += (0,{high - y[index]:.3g}) -= (0,{y[index] - end:.3g})"
        if np.isfinite(x + y).any():
            yield f"\\addplot[{options}] coordinates {{\n  " + "\n  ".join(points) + "};"
        if arrows:
            places = " ".join(f"({a:.6g},{b:.6g})" for a, b in arrows)
            arrow = r"only marks, mark=text, text mark={$\scriptstyle\downarrow$}, text mark style={top}"
            yield rf"\addplot[{_colour(style.color)}, {arrow}] coordinates {{{places}}};"


def _colour(colour: str, key: str = "color") -> str:
    red, green, blue = (round(255 * part) for part in mpl.colors.to_rgb(colour))
    return f"{key}={{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _options(style: Style) -> str:
    options = [_colour(style.color), _LINES[style.linestyle], "line width=0.7pt"]
    marker = style.marker
    if marker.startswith("$"):
        options.append(rf"mark=text, text mark={{\tiny {marker}}}")
    elif marker:
        mark, angle = _MARKS[marker]
        size = style.markersize * (0.5 if mark.startswith(("triangle", "diamond", "-")) else 0.38)
        pen = "thick" if mark == "-" else "thin"
        fill = _colour(style.markerfacecolor or style.color, "fill")
        options.append(f"mark={mark}, mark size={size:.1f}pt, mark options={{solid, {pen}, rotate={angle}, {fill}}}")
    else:
        options.append("mark=none")
    return ", ".join(options)


def _legend(chart: Chart, width: float) -> list[str]:
    """Return an empty axis that holds the legend, which may then name the curves of all panels."""
    if chart.legend_place in (*INSIDE_PLACES, "inside"):
        corner = _CORNERS.get(chart.legend_place, "south west")
        shift = f"xshift={'-' * ('east' in corner)}3pt, yshift={'-' * ('north' in corner)}3pt"
        node, anchor, across, frame = f"[{shift}]panel0.{corner}", corner, 1, "draw=black!30"
    else:
        letters = max(len(text.text) for text, _ in chart.legend)
        across = max(1, min(4, int(width / (0.35 + _LETTER * letters))))
        node, anchor, frame = "current bounding box.south", "north", "draw=none"
    style = f"at={{(0,0)}}, anchor={anchor}, {frame}, inner sep=1pt, row sep=-2pt, nodes={{inner sep=2pt}}"
    lines = [
        rf"\coordinate (legend) at ({node});",
        r"\begin{axis}[at=(legend), hide axis, scale only axis, width=1pt, height=1pt, xmin=0, xmax=1, ymin=0, ymax=1,",
        f"  legend columns={across}, legend cell align=left, legend style={{{style}}}]",
    ]
    for text, own in chart.legend:
        lines.append(rf"\addlegendimage{{{_options(own)}}} \addlegendentry{{{{{_escaped(text)}}}}}")
    return [*lines, r"\end{axis}"]


def _escaped(text: Text) -> str:
    """Return a text as LaTeX sets it letter for letter. Its formulas stay as they are."""
    parts = re.split(r"((?<!\\)\$.+?(?<!\\)\$)", text.text) if text.has_math else [text.text]
    plain = (part.replace(r"\$", "$") if text.has_math else part for part in parts[::2])
    parts[::2] = ["".join(map(_letter, unicodedata.normalize("NFC", part))) for part in plain]
    parts[1::2] = [re.sub(r"[^\x00-\x7f]", _in_formula, part) for part in parts[1::2]]
    return "".join(parts).replace("$$", "${}$")


def _in_formula(char: re.Match[str]) -> str:
    letter = _letter(char[0])
    return f"{{{letter.strip('$')}}}" if letter.startswith("$") else rf"{{\mbox{{{letter}}}}}"


def _letter(char: str) -> str:
    if char in _ESCAPES or (char.isascii() and char.isprintable()):
        return _ESCAPES.get(char, char)
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].lower()
        return f"$\\{name.capitalize() if char.isupper() else name}$"
    parts = unicodedata.normalize("NFD", char)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    warn_user(
        "Plain LaTeX has no letter for some characters of the figure, so figure.tex shows their code points. Replace "
        "them with plot.labels, or edit that file."
    )
    return f"U+{ord(char):04X}"


def write_tables(folder: Path, curves: list[Curve], x: str, columns: list[str]) -> list[Path]:
    """Write each curve as a table with spaces between its cells, and return the paths."""
    names = ("_".join(f"{key}-{shown(value)}" for key, value in curve.labels.items()) for curve in curves)
    paths = [folder / f"{name}.dat" for name in distinct(_word(name) or "curve" for name in names)]
    positions = list(dict.fromkeys(shown(position) for curve in curves for position in curve.x))
    cells = dict(zip(positions, distinct(map(_word, positions)), strict=True))
    for curve, path in zip(curves, paths, strict=True):
        lines = [[x, *columns]]
        for position, row in zip(curve.x, curve.rows, strict=True):
            lines.append([cells[shown(position)], *(shown(row[column]) for column in columns)])
        write_output(path, "".join(" ".join(line) + "\n" for line in lines).encode())
    return paths


def _word(text: str) -> str:
    """Return text that is safe as a file name and as a cell of a TeX table. Letters of any script are kept."""
    safe = re.sub(r"[^\w.+\-\u0300-\u036f\u0900-\u0eff]+", "-", text)
    return safe.encode()[:200].decode(errors="ignore")
