"""Random codebooks, typed out as people do."""

import re
from itertools import combinations

import numpy as np

from tests.oracles import random_codewords, random_graph

MATLAB_FORMS = (
    "slices",
    "cat",
    "cells",
    "cell literal",
    "numbered",
    "struct",
    "function",
    "transposed",
    "parts",
    "matrix",
)
PYTHON_FORMS = ("slices", "lists", "array", "torch", "numbered", "dict", "function", "class", "parts", "last axis")
_PIECES = [
    *"[](){}'\";:, -^.=0*@iée\n",
    *"... ** 1e400 1e9 end CB None return [] CB( CB[ .T lambda: zeros(9,9)".split(),  # noqa: SIM905
    *("%{\n", "else ", "if ", "for ", "function ", "def f(a):", "\n    "),
]


def random_book(rng):
    """Codewords [J, M, K], and whether they are plain: regular, overloaded and of zero mean."""
    size, resources, is_regular, is_centred = (
        rng.choice([2, 4, 8]),
        rng.integers(4, 6),
        rng.random() < 0.5,
        rng.random() < 0.6,
    )
    graph = np.array([[k in pair for pair in combinations(range(resources), 2)] for k in range(resources)])
    graph = (
        rng.permutation(graph, axis=1) if is_regular else random_graph(rng, resources, resources + rng.integers(3), 3)
    )
    codewords = random_codewords(rng, graph, size)
    return codewords - is_centred * codewords.mean(axis=1, keepdims=True), is_regular and is_centred


def _number(rng, z, is_matlab):
    if not z.imag:
        return repr(float(z.real))
    real, sign, imag = (
        repr(float(z.real)),
        "-+"[int(z.imag > 0)],
        f"{abs(z.imag):.17e}" if rng.random() < 0.2 else repr(float(abs(z.imag))),
    )
    spellings = [
        f"{real}{sign}{imag}j",
        f"{real} {sign} {imag}j",
        f"{real}{sign}1j*{imag}",
        f"complex({real}, {sign}{imag})",
    ]
    if is_matlab:
        spellings += [
            f"{real}{sign}{imag}i",
            f"{real}{sign}{imag}*i",
            f"({real} {sign}1i*{imag})",
            f"{real}{sign} j * {imag}",
        ]
    return rng.choice(spellings)


def _matrix(rng, values):
    gap, end = rng.choice([" ", ", ", ",", "\t"]), rng.choice(["; ", ";\n", "\n", "; ...\n", " % it's [a row\n"])
    return "[" + end.join(gap.join(_number(rng, z, True) for z in row) for row in values) + "]"


def matlab_script(rng, codewords, form):
    users = [_matrix(rng, user.T) for user in codewords]

    def each(pattern, texts=users):
        return "".join(pattern.format(number, text) + ";\n" for number, text in enumerate(texts, 1))

    return {
        "slices": lambda: "clear all; snr = 0:2:20;\n" + each("CB(:,:,{}) = {}"),
        "cat": lambda: "CB = cat(3, " + ", ...\n".join(users) + ");\n",
        "cells": lambda: "CB = cell(1, 6);\n" + each("CB{{{}}} = {}"),
        "cell literal": lambda: "books = {" + ", ".join(users) + "};\n",
        "numbered": lambda: each("C{} = {}"),
        "struct": lambda: each("user({}).book = {}"),
        "function": lambda: "function [CB, F] = codebook()\n" + each("  CB(:,:,{}) = {}") + rng.choice(["", "end\n"]),
        "transposed": lambda: each("CB(:,:,{}) = {}'", [_matrix(rng, user.conj()) for user in codewords]),
        "parts": lambda: "".join(
            each(f"CB_{part}(:,:,{{}}) = {{}}", [_matrix(rng, getattr(user.T, part)) for user in codewords])
            for part in ("real", "imag")
        ),
        "matrix": lambda: "CB = [" + ";\n".join(users) + "];\n",
    }[form]()


def _lists(rng, values):
    if not np.ndim(values):
        return _number(rng, values, False)
    return "[" + rng.choice([", ", ",\n "]).join(_lists(rng, item) for item in values) + "]"


def python_script(rng, codewords, form):
    def each(pattern, first=0):
        return "".join(pattern.format(number, _lists(rng, user)) + "\n" for number, user in enumerate(codewords, first))

    whole, parts = _lists(rng, codewords), np.stack([codewords.real, codewords.imag], axis=-1)
    return (
        "import numpy as np\n"
        + {
            "slices": lambda: f"CB = np.zeros({codewords.shape}, dtype=complex)\n" + each("CB[{}, :, :] = {}"),
            "lists": lambda: f"CB = {whole}\n",
            "array": lambda: f"CB = np.array({whole}, dtype=np.complex128)\n",
            "torch": lambda: (
                f"import torch\nCB = torch.tensor({whole}, dtype=torch.cfloat, device=device).to(device)\n"
            ),
            "numbered": lambda: each("user{} = np.array({})", 1),
            "dict": lambda: "CB = {\n" + each("{}: np.array({}),", 1) + "}\n",
            "function": lambda: f"def codebook():\n    table = np.array({whole})\n    return table\n",
            "class": lambda: f"class Link:\n    def __init__(self, snr):\n        self.CB = np.array({whole})\n",
            "parts": lambda: f"cb_re = {_lists(rng, codewords.real)}\ncb_im = {_lists(rng, codewords.imag)}\n",
            "last axis": lambda: f"CB = np.array({_lists(rng, parts)})\n",
        }[form]()
    )


def mutated(rng, suffix):
    """A script with some of its tokens dropped, repeated, or replaced by pieces of either language."""
    codewords = random_codewords(rng, [[1, 1, 0, 1], [1, 0, 1, 0], [0, 1, 1, 0]], 2).round(1)
    tokens = re.findall(r"[\w.]+|.", any_script(rng, codewords, suffix), re.DOTALL)
    for _ in range(rng.integers(1, 5)):
        at, span = rng.integers(len(tokens)), rng.integers(3)
        tokens[at : at + span] = (
            [rng.choice(_PIECES)] if rng.random() < 0.6 else tokens[rng.integers(len(tokens)) :][: rng.integers(30)]
        )
    return "".join(tokens)


def in_any_layout(rng, codewords):
    """An array and its layout: any order of the axes, perhaps with two merged, or with real and imaginary parts."""
    values, letters = (
        (codewords, "JMK") if rng.random() < 0.6 else (np.stack([codewords.real, codewords.imag], -1), "JMKC")
    )
    order = rng.permutation(len(letters))
    values, letters = values.transpose(order), "".join(letters[axis] for axis in order)
    if (at := rng.integers(len(letters))) == len(letters) - 1:
        return values, letters
    merged = f"{letters[:at]}({letters[at : at + 2]}){letters[at + 2 :]}, J={len(codewords)}, M={codewords.shape[1]}"
    return values.reshape(*values.shape[:at], -1, *values.shape[at + 2 :]), merged


def any_script(rng, codewords, suffix):
    write, forms = (matlab_script, MATLAB_FORMS) if suffix == ".m" else (python_script, PYTHON_FORMS)
    return write(rng, codewords, rng.choice(forms))
