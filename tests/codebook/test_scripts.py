"""Codebooks typed out in MATLAB and Python."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sionna_rsscma import Codebook
from sionna_rsscma.codebook.files.scripts import evaluator, matlab, matlab_arrays
from tests.scripts import MATLAB_FORMS, PYTHON_FORMS, matlab_script, mutated, python_script, random_book

LI = Codebook.load("li2022")
MATLAB = matlab_script(np.random.default_rng(0), LI.codewords, "slices")
PYTHON = python_script(np.random.default_rng(0), LI.codewords, "slices")
pytestmark = pytest.mark.filterwarnings("ignore:Some superimposed")


def load(text, suffix, encoding="utf-8", **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"script{suffix}")).write_bytes(text.encode(encoding))
        return Codebook.load(path, **options)


@settings(max_examples=50)
@given(
    st.integers(0, 2**32),
    st.sampled_from([*((".m", form) for form in MATLAB_FORMS), *((".py", form) for form in PYTHON_FORMS)]),
)
def test_a_random_codebook_in_any_spelling_comes_back_or_is_ambiguous(seed, kind):
    rng, (suffix, form) = np.random.default_rng(seed), kind
    codewords, is_plain = random_book(rng)
    try:
        read = load((matlab_script if suffix == ".m" else python_script)(rng, codewords, form), suffix)
    except ValueError as error:
        assert "ambiguous" in str(error)
        assert not is_plain
    else:
        np.testing.assert_allclose(read.codewords, Codebook(codewords, layout="JMK").codewords, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 - 2, 1 -2, 1-2, 1- 2, 1 + -2]", [[-1, 1, -2, -1, -1, -1]]),
        ("[a -a (1 -2) a (2)]", [[2, -2, -1, 2, 2]]),
        ("[1i 2]'", [[-1j], [2]]),
        ("[1i 2].'", [[1j], [2]]),
        ("[a' a'] * 1i'", [[-2j, -2j]]),
        ("[-2^2, 2^-1, 2^3^2, 1./2, 1.e1, .5d1, 3.']", [[-4, 0.5, 64, 0.5, 10, 5, 3]]),
        ("[sqrt(-4), sqrt(-a*2), exp(j*pi), complex(1, 2), abs(3+4i)]", [[2j, 2j, -1, 1 + 2j, 5]]),
        ("[1 2 ... the rest is a comment; 9\n 3\n\n4 5 6 % so is this ]\n]", [[1, 2, 3], [4, 5, 6]]),
        ("[1 2; 3 4] * [1; 1] .* [1 10]", [[3, 30], [7, 70]]),
        ("reshape(1:6, 2, [])", [[1, 3, 5], [2, 4, 6]]),
        ("[m(2, :), m(end), m(:, 1).', m(end:-1:3)]", [[3, 4, 4, 1, 3, 4, 2]]),
        ("diag([1 1i]) * m", [[1, 2], [3j, 4j]]),
        ("5; x(2, 3) = 1; x(:, 2) = [7 8]", [[5, 7, 0], [0, 8, 1]]),
        ("0; p.a = m; q = p; q.a(1) = 9; x = [p.a(1, end), q.a(1)]", [[2, 9]]),
        ("0; c = cell(1, n); c{2}.f = 7; u(a).g = c; if n, u(3).h = 1; end, x = u(2).g{2}.f", [[7]]),
        ("twice(5) + twice;\nfunction y = twice(a)\ny = 2; return\ny = 3", [[4]]),
        ("1;\n%{\nx = 2;\n  %{\n%}\nx = 3;\n%}\ndisp('x = 4; % '' ['), disp it's", [[1]]),
    ],
)
def test_matlabs_rules(text, expected):
    value = evaluator.evaluate(matlab.parse(f"a = 2; m = [1 2; 3 4];\nx = {text};"), matlab_arrays.BUILTINS)["x"]
    assert value.uncertainty is None
    np.testing.assert_allclose(value.data, expected, atol=1e-15)


def test_a_mother_constellation_times_phases():
    graph, mother = LI.factor_graph, np.array([-3, -1, 1, 3])
    expected = graph.T[:, None] * mother[:, None] * np.exp(1j * np.pi * np.arange(6) / 7)[:, None, None]
    rows = [str(graph[:, user].tolist()) for user in range(6)]
    matlab = "MC = [-3 -1 1 3] / sqrt(5); step = pi/7;\n"
    matlab += "".join(f"P.CB(:,:,{j + 1}) = {rows[j]}.' * MC * exp(1i*{j}*step);\n" for j in range(6))
    python = "from numpy import *\nimport cmath\nmother = array([[-3], [-1], [1], [3]]) / sqrt(5)\n"
    python += "def user(row, j):\n    return mother * row * cmath.exp(1j * j * pi / 7)\n"
    python += f"books = stack([{', '.join(f'user({rows[j]}, {j})' for j in range(6))}])"
    assert load(matlab, ".m") == load(python, ".py") == Codebook(expected)


@pytest.mark.parametrize(
    ("suffix", "rest"),
    [
        (".m", "for k = 1:6\n y(:,k) = CB(:,x(k),k) .* h(k);\n if any(y), break, end\nend\nbig = zeros(1e5, 1e5);"),
        (".m", "[K, M, J] = size(CB); scaled = CB / norm(CB(:)); f = @(x) CB(:, x, 1); load('noise.mat', 'n');"),
        (".m", "return\nCB(:,:,1) = 0;"),
        (".m", "show(CB)\nfunction show(CB)\n CB(1) = 7;\nend"),
        (".py", "import os\nos.system('touch ran')\nopen('ran', 'w')\nfor book in CB:\n    print(book.sum())"),
        (".py", "copy = CB.copy()\ncopy *= 2\nbig = np.zeros((10**5, 10**5)); power = 9 ** 9 ** 9"),
        (
            ".py",
            "def encode(cb, bits):\n    cb = cb / abs(cb).max()\n    y = f(cb)\n    y += 1\n    return y\n"
            "while 1: encode(CB, 0)",
        ),
        (".py", "%matplotlib inline\nscaled = CB / np.linalg.norm(CB)"),
    ],
)
def test_the_rest_of_a_script_is_ignored_and_never_run(suffix, rest):
    assert load((MATLAB if suffix == ".m" else PYTHON) + rest, suffix) == LI
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        (".m", "CB = rotate(CB);"),
        (".m", "CB(:,:,2) = CB(:,:,2) * exp(1i*rand);"),
        (".m", "for j = 1:6, CB(:,:,j) = 2*CB(:,:,j); end"),
        (".m", "if uplink CB(1) = 3; end"),
        (".m", "if a, else CB = conj(CB); end"),
        (".m", "if a, return, end, CB = conj(CB);"),
        (".m", "if a, else if b, end, CB = conj(CB); end"),
        (".m", "if a return; end, CB = conj(CB);"),
        (".m", "if a, clear CB, end"),
        (".m", "p.CB = CB; p.CB{k} = 1; CB = p.CB;"),
        (".m", "[CB, F] = design(4);"),
        (".m", "load other.mat"),
        (".m", "eval(['CB = ' name]);"),
        (".m", "CB(:,:,6) = [];"),
        (".m", "CB(2,:,1) += 1;"),
        (".m", "for i = 1:3, end, CB(2,1,1) = 0.3*i;"),
        (".m", "theta = 1; theta = best(theta); CB(:,:,1) = CB(:,:,1) * exp(1j*theta);"),
        (".m", "CB = CB .* ones(4, 4, 6, 1e9);"),
        (".py", "CB = rotate(CB)"),
        (".py", "for j in range(6): CB[j] *= j"),
        (".py", "for book in CB: book *= 2"),
        (".py", "for j, book in enumerate(CB): book[0] = j"),
        (".py", "view = CB[0]; view[:] = f()"),
        (".py", "alias = np.asarray(CB); alias.real *= weights"),
        (".py", "CB[0] /= np.linalg.norm(CB[0])"),
        (".py", "np.random.shuffle(CB)"),
        (".py", "np.multiply(CB, w, out=CB)"),
        (".py", "if uplink: CB = CB.conj()"),
        (".py", "def later(): CB[0, 0, 1] = 2"),
        (".py", "def later(): global CB; CB = other()"),
        (".py", "exec(text)"),
        (".py", "from other import *"),
        (".py", "real = np.zeros((6, 4, 4)); real[:] = CB; CB = real"),
    ],
)
def test_a_change_that_we_cannot_follow_is_refused_with_its_line(suffix, change):
    script = MATLAB if suffix == ".m" else PYTHON
    line = script.count("\n") + 1
    with pytest.raises(ValueError, match=rf"depends on line {line}, which .*save(mat)?\('codebook.mat'"):
        load(script + change + "\n", suffix)


@pytest.mark.parametrize(
    "change",
    [
        "view = CB[1]; view *= 1j",
        "def turn(a):\n    a[1] = a[1] * 1j\nturn(CB)",
        "by = 1j\ndef turn(a, by=by):\n    a[1] *= by\nby = 2\nturn(CB)",
        "by = 1j\nclass A:\n    by = 2\n    def turn():\n        CB[1] *= by\n    turn()",
        "def by():\n    with np.errstate():\n        return 1j\n    return 2\nCB[1] *= by()",
        "if __name__ == '__main__':\n    CB[1] *= 1j",
    ],
)
def test_a_change_that_we_can_follow_is_pythons(change):
    namespace = {"__name__": "__main__"}
    exec(PYTHON + change, namespace)
    assert load(PYTHON + change, ".py") == Codebook(namespace["CB"]) != LI


def test_a_name_that_once_held_the_codebook_cannot_change_it():
    assert load(PYTHON + "row = CB[0]\nrow = draw()\nrow[0] = 5\n", ".py") == LI


def test_a_change_in_a_comprehension_may_happen_any_number_of_times():
    with pytest.raises(ValueError, match="depends on line"):
        load(PYTHON + "def turn():\n    CB[1] *= 1j\n[turn() for _ in range(3)]\n", ".py")


@pytest.mark.parametrize(
    ("suffix", "form", "more"),
    [
        (".m", "numbered", "C7 = mystery(C1);"),
        (".m", "numbered", "CB = cat(3, C1*w, C2, C3, C4, C5, C6);"),
        (".m", "cells", "CB{n} = CB{1};"),
        (".m", "function", ""),
        (".py", "numbered", "user7 = mystery(user1)"),
        (".py", "lists", "CB.append(other)"),
    ],
)
def test_no_part_of_a_codebook_passes_for_the_whole(suffix, form, more):
    script = (matlab_script if suffix == ".m" else python_script)(np.random.default_rng(0), LI.codewords, form) + more
    with pytest.raises(ValueError, match="depends on line"):
        load(script if more else "CB = codebook(); CB(:,:,1) = f(CB);\n" + script, suffix)


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("gbk", "\r\n"), ("cp932", "\r\n"), ("cp1251", "\r"), ("utf-16", "\r"), ("utf-8-sig", "\n")],
)
def test_comments_and_text_in_any_encoding(encoding, newline):
    words = "Кодовая книга" if encoding == "cp1251" else "表ソ十、能力"
    assert load(f"% {words}\ndisp('{words}')\n{MATLAB}".replace("\n", newline), ".m", encoding) == LI
    assert load(f"# {words}\nprint('{words}')\n{PYTHON}".replace("\n", newline), ".py", encoding) == LI


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".m", "x = " + "(" * 500, "40 brackets"),
        (".m", "if a\n" * 500, "40 blocks"),
        (".m", MATLAB[: MATLAB.rindex("]")], "never closed"),
        (".m", "%" * 2**20 + "\n", "larger than 1 MiB"),
        (".m", "CB = [1 0; 0 2];\n" + "CB = [CB CB; CB CB];\n" * 40, "line 10, which builds more than the limit"),
        (".m", "c = {1};\n" + "c = {c, c};\n" * 60, "too many steps"),
        (".m", "x = 1" + " + 1" * 5000, "nests too deeply"),
        (".py", "x = " + "-" * 100_000 + "1", "nests too deeply"),
        (".py", "CB = [1.5]\n" + "CB = [CB, CB]\n" * 60, "too many steps|nests too deeply"),
        (".py", "print 'old'", "line 1 is not valid Python 3"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_give_a_clear_refusal(suffix, text, message):
    with pytest.raises(ValueError, match=message):
        load(text, suffix)


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.sampled_from([".m", ".py"]))
def test_a_mutated_script_gives_a_codebook_or_a_value_error(seed, suffix):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            assert load(mutated(np.random.default_rng(seed), suffix), suffix).size > 1
        except ValueError as error:
            assert re.match(r"Cannot read a codebook from .*script", str(error))


@pytest.mark.parametrize("suffix", [".pt", ".pth", ".pkl"])
def test_a_pickle_is_not_read_and_the_message_exports_it(suffix):
    with pytest.raises(ValueError, match=rf"numpy.save\('codebook.npy', (torch|pickle).load\(.*'script\{suffix}'"):
        load("anything", suffix)


def test_the_stuff_of_a_codebook_does_not_pass_for_it():
    script = MATLAB.replace("CB", "base") + "CB = zeros(4, 4, 6);\nfor u = 1:6\nCB(:,:,u) = turn(base, u);\nend\n"
    with pytest.raises(ValueError, match=r"CB depends on line.*pass variable='base'"):
        load(script, ".m")
    assert load(script, ".m", variable="base") == LI
