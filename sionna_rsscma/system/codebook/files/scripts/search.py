"""From a script's variables to its codebook, or to the line that stands in the way."""

import re
from pathlib import Path

import numpy as np

from ....._support.files import decoded
from ..variables import Array, numbered
from ..workspace import Candidate, NoCodebookError, find_codebook
from .matlab_statements import matlab_variables
from .python_statements import python_variables
from .values import MAX_SOURCE_BYTES, Doubt, TooLargeError

_MOST_ARRAYS = 200
_NEVER_RUN = "We never run a script. Run it yourself with this line where the codebook is complete, and load that file:"
_SAVE_IN_MATLAB = "codebook = {}; save('codebook.mat', 'codebook')"
_SAVE_IN_PYTHON = "import scipy.io; scipy.io.savemat('codebook.mat', {{'codebook': {}}})"


def read_script(path: Path, variable: str | None, layout: str | None) -> tuple[np.ndarray, str]:
    """The codewords in a ``.m`` or ``.py`` file, and what was read."""
    is_matlab = path.suffix.lower() == ".m"

    def saving(name: str = "CB") -> str:
        line = (_SAVE_IN_MATLAB if is_matlab else _SAVE_IN_PYTHON).format(
            re.split(r"[^\w.]", name.split("/")[-1])[0] or "CB"
        )
        return f"{_NEVER_RUN} {line}"

    try:
        if path.stat().st_size > MAX_SOURCE_BYTES:
            raise TooLargeError("it is larger than 1 MiB.")
        variables = (matlab_variables if is_matlab else python_variables)(*decoded(path.read_bytes()))
        workspace = {name: value.data for name, value in variables.items() if np.ndim(value.data) > 1}
        if sum(min(array.shape) > 1 for array in workspace.values()) > _MOST_ARRAYS:
            raise TooLargeError(f"it has more than {_MOST_ARRAYS} matrices.")
    except ValueError as error:
        raise ValueError(f"{error} {saving()}") from None
    doubts = {name: value.doubt for name, value in variables.items() if value.doubt}

    def refusal(name: str, doubt: Doubt, more: str = "") -> ValueError:
        return ValueError(f"{name} depends on line {doubt.line}, which {doubt.reason}. {more}{saving(name)}")

    def vet(found: list[Candidate]) -> list[Candidate]:
        sure = [one for one in found if not _doubt_of(one.array, doubts)]
        for one in found:
            if doubt := _doubt_of(one.array, doubts):
                # What the script goes on to make of a finished codebook is no concern of ours.
                is_use = not doubt.is_change and any(one.equals(other) for other in sure if not other.array.is_stack)
                if not is_use:
                    raise refusal(one.array.name, doubt, _instead(sure))
        # What we could read may be only the stuff that the script's own codebook is made of.
        is_named = any(
            _says_codebook(one.array.name) or re.search(r"book\w*\.", one.array.name.lower()) for one in sure
        )
        if variable is None and not is_named:
            for name in filter(_says_codebook, doubts):
                raise refusal(name, doubts[name], _instead(sure))
        return sure

    try:
        return find_codebook(workspace, variable, layout, "KMJ" if is_matlab else "JMK", vet)
    except NoCodebookError as error:
        if not doubts:
            raise

        def promise(name: str) -> tuple:
            is_named = variable is not None and variable in (name, *re.split("[./]", name))
            return (
                is_named,
                _says_codebook(name),
                bool(re.search(r"cb|book|codew", name.lower())),
                np.ndim(variables[name].data),
                bool(numbered(name)),
            )

        name = max(doubts, key=promise)
        if any(promise(name)[:3]):
            raise refusal(name, doubts[name]) from None
        raise refusal(name, doubts[name], f"Without it, {error} ") from None


def _says_codebook(name: str) -> bool:
    return bool(re.fullmatch(r"(.*[./_])?(cb|code_?book)s?\W*", name.lower()))


def _instead(sure: list[Candidate]) -> str:
    return f"For {sure[0].array.name} instead, pass variable={sure[0].array.name!r}. " if sure else ""


def _doubt_of(array: Array, doubts: dict[str, Doubt]) -> Doubt | None:
    """That of the array, of its members, or of a further member of their series that we could not read."""
    names = array.members or (array.name,)
    series = {place[0] for name in names if (place := numbered(name))} if array.is_stack else set()
    for name, doubt in doubts.items():
        if name in names or name in series or (numbered(name) or ("",))[0] in series:
            return doubt
    return None
