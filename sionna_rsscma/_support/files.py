"""Reads text in the encodings that people save it in, and writes files either whole or not at all."""

import codecs
import os
import re
from pathlib import Path

# The byte order mark of UTF-32 begins with that of UTF-16, so it must be tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None})


class MissingFileError(FileNotFoundError):
    """A file that a point needs is not on this machine, or has changed. A worker then gets it from the client."""


def file_in(folder: Path, name: str) -> Path:
    """Return the path of a file that a config in this folder names. One written on Windows may have backslashes."""
    paths = [folder / os.path.expanduser(spelling) for spelling in (name, name.replace("\\", "/"))]
    return next((path for path in paths if os.path.isfile(path)), paths[0])


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with Unix line ends."""
    return decoded(path.read_bytes())[0]


def is_western(text: str) -> bool:
    """Return whether text that was decoded as Windows-1252 looks like Western European text.

    Text from another code page gives runs of accented letters and unusual signs instead.
    """
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        letters = run[0].strip("«»“”‘’¿¡–—…°±µ×·§²³½€£")
        touches_ascii = bool(re.search("[A-Za-z]", text[max(0, run.start() - 1) : run.end() + 1]))
        is_word = letters.isalpha() and not set(letters) & set("ƒˆªº") and (touches_ascii or letters in "àèéÀ")
        is_pair = letters.islower() or letters in ("ÇÃ", "ÇÕ", "ÄÄ")
        if len(run[0]) > 3 or (letters and not (is_word and (len(letters) == 1 or (len(letters) == 2 and is_pair)))):
            return False
    return True


def decoded(data: bytes) -> tuple[str, bool]:
    """Return the text of a file's bytes, and whether its encoding is certain. Windows-1252 is always a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
        is_certain = True
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        is_certain = False
    if "\0" in text:
        raise ValueError("it is not a text file, or is damaged. Save it again as UTF-8 text.")
    return text.translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n"), is_certain


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file in one step. After a crash or a full disk, it holds either the old content or the new."""
    draft = path.with_name(f".{path.name}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
