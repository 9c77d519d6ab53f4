"""Reads text in the encodings that people save it in, and writes files either whole or not at all."""

import math
import os
from pathlib import Path

import charset_normalizer

# A short file has too few letters to tell code pages apart, so only Windows-1252 is tried. Latin-1 takes the bytes that
# Windows-1252 lacks, so that a comment in any code page does no harm.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None})


class MissingFileError(FileNotFoundError):
    """A file that a point needs is not on this machine, or has changed. A worker then gets it from the client."""


def file_in(folder: Path, name: str) -> Path:
    """Return the path of a file that a config in this folder names. One written on Windows may have backslashes."""
    paths = [folder / os.path.expanduser(spelling) for spelling in (name, name.replace("\\", "/"))]
    return next((path for path in paths if os.path.isfile(path)), paths[0])


def refuse_pointer(path: Path) -> None:
    """Raise `ValueError` if a clone holds only the pointer that Git LFS leaves in place of this file."""
    with path.open("rb") as file:
        if file.read(64).startswith(b"version https://git-lfs"):
            raise ValueError("it is a Git LFS pointer, and not the file itself. Fetch that with git lfs pull.")


def read_text(path: Path) -> str:
    """Return the text of a file, with Unix line ends.

    The file is in UTF-8, in UTF-16 or UTF-32 with a byte order mark, or else in Windows-1252.
    """
    refuse_pointer(path)
    # With a sample of one byte and no threshold, validity decides. The library's statistics would take a short UTF-8
    # file with a sign such as ± for Windows-1252.
    matches = charset_normalizer.from_path(
        path, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    if "\0" in (text := str(matches[0])):
        raise ValueError("it is not a text file, or is damaged. Save it again as UTF-8 text.")
    return text.translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n")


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
