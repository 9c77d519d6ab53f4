"""Reads codebooks that are typed out in MATLAB or Python. A script is parsed, and is never run or imported.

`matlab` and `python` parse a script into one kind of `tree`, and the `evaluator` follows that tree. This module finds
the codebook among the variables, or the line that keeps it from being read.

A further function is one case in `matlab_arrays.called` or in `python._called`. A further operator of MATLAB is an
`Apply` node from its parser, and a further statement is one case in the evaluator.
"""

import re
from pathlib import Path

import numpy as np

from ...._support.files import read_text
from ..workspace import Array, Candidate, NoCodebookError, find_codebook, numbered
from . import matlab, matlab_arrays, python
from .evaluator import evaluate
from .values import TooLargeError, Uncertainty

_MAX_BYTES = 2**20
_MOST_ARRAYS = 200
_NEVER_RUN = (
    "A script is never run. Run it yourself, with this line added where the codebook is complete, and load that file:"
)
_SAVE_IN_MATLAB = "codebook = {}; save('codebook.mat', 'codebook')"
_SAVE_IN_PYTHON = "import scipy.io; scipy.io.savemat('codebook.mat', {{'codebook': {}}})"

# The name of a file that a line loads, from a call or from MATLAB's command form.
_LOAD = re.compile(
    r"""^[^%#\n]*?\b(?:(?:load|loadmat|importdata|matfile)\s*\(\s*(?:open\()?r?['"]([^'"\n]+)['"]\s*[,)]"""
    r"""|load +(?:-\w+ +)*['"]?([\w./\\~:][^\s;,'"]*))""",
    re.MULTILINE,
)


def read_script(path: Path, variable: str | None, layout: str | None) -> tuple[np.ndarray, str]:
    """Return the codewords in a ``.m`` or ``.py`` file, and a description of what was read."""
    is_matlab = path.suffix.lower() == ".m"

    def saving(name: str = "CB") -> str:
        array = re.split(r"[^\w.]", name.split("/")[-1])[0] or "CB"
        return f"{_NEVER_RUN} {(_SAVE_IN_MATLAB if is_matlab else _SAVE_IN_PYTHON).format(array)}"

    try:
        if path.stat().st_size > _MAX_BYTES:
            raise TooLargeError("it is larger than 1 MiB.")
        source = read_text(path)
        if is_matlab:
            variables = evaluate(matlab.parse(source), matlab_arrays.BUILTINS)
        else:
            variables = evaluate(python.parse(source), python.BUILTINS)
        workspace = {name: value.data for name, value in variables.items() if np.ndim(value.data) > 1}
        if sum(min(array.shape) > 1 for array in workspace.values()) > _MOST_ARRAYS:
            raise TooLargeError(f"it has more than {_MOST_ARRAYS} matrices.")
    # Python's parser raises a MemoryError when its own stack is full.
    except (RecursionError, MemoryError):
        raise ValueError(f"it nests too deeply. {saving()}") from None
    except (ValueError, TooLargeError) as error:
        raise ValueError(f"{error} {saving()}") from None
    loading = _advice_on_loaded_files(source, is_matlab)
    uncertainties = {name: value.uncertainty for name, value in variables.items() if value.uncertainty}

    def refusal(name: str, uncertainty: Uncertainty, more: str = "") -> ValueError:
        cause = f"{name} depends on line {uncertainty.line}, which {uncertainty.reason}."
        return ValueError(f"{cause} {more}{loading}{saving(name)}")

    def keep_certain(found: list[Candidate]) -> list[Candidate]:
        certain = [one for one in found if not _uncertainty_of(one.array, uncertainties)]
        for one in found:
            if uncertainty := _uncertainty_of(one.array, uncertainties):
                # It does not matter what the script later computes from a finished codebook.
                is_use = not uncertainty.is_change and any(
                    one.equals(other) for other in certain if not other.array.is_stack
                )
                if not is_use:
                    raise refusal(one.array.name, uncertainty, _instead(certain))
        # The readable arrays may be only the ingredients of the script's real codebook.
        is_named = any(
            _says_codebook(one.array.name) or re.search(r"book\w*\.", one.array.name.lower()) for one in certain
        )
        if variable is None and not is_named:
            for name in filter(_says_codebook, uncertainties):
                raise refusal(name, uncertainties[name], _instead(certain))
        return certain

    try:
        return find_codebook(workspace, variable, layout, "KMJ" if is_matlab else "JMK", keep_certain)
    except NoCodebookError as error:
        if loading:
            raise ValueError(f"no codebook is written out in it. {loading}".strip()) from None
        if not uncertainties:
            raise

        def likeness_to_codebook(name: str) -> tuple:
            is_named = variable is not None and variable in (name, *re.split("[./]", name))
            return (
                is_named,
                _says_codebook(name),
                bool(re.search(r"cb|book|codew", name.lower())),
                np.ndim(variables[name].data),
                bool(numbered(name)),
            )

        name = max(uncertainties, key=likeness_to_codebook)
        if any(likeness_to_codebook(name)[:3]):
            raise refusal(name, uncertainties[name]) from None
        raise refusal(name, uncertainties[name], f"Without it, {error} ") from None


def _advice_on_loaded_files(source: str, is_matlab: bool) -> str:
    """Return a sentence that names the files which the script loads, or nothing if it loads none."""
    names = [called or (commanded if is_matlab else "") for called, commanded in _LOAD.findall(source)]
    files = [f"{name}.mat" if not Path(name).suffix else name for name in names if name]
    if not files:
        return ""
    return (
        f"It loads {' and '.join(dict.fromkeys(files))}. If the codebook is there, load that file in place of "
        "the script. "
    )


def _says_codebook(name: str) -> bool:
    return bool(re.fullmatch(r"(.*[./_])?(cb|code_?book)s?\W*", name.lower()))


def _instead(certain: list[Candidate]) -> str:
    return f"For {certain[0].array.name} instead, pass variable={certain[0].array.name!r}. " if certain else ""


def _uncertainty_of(array: Array, uncertainties: dict[str, Uncertainty]) -> Uncertainty | None:
    """Return the uncertainty of the array, of its members, or of a further member of their numbered series."""
    names = array.members or (array.name,)
    series = {place[0] for name in names if (place := numbered(name))} if array.is_stack else set()
    for name, uncertainty in uncertainties.items():
        if name in names or name in series or (numbered(name) or ("",))[0] in series:
            return uncertainty
    return None
