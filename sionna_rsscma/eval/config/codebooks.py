"""The codebooks that a config names. Each is read only once."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..._support.files import file_in
from ...system.codebook import Codebook
from ...system.codebook.builtin import BUILTIN_CODEBOOKS
from ..point.settings import CODEBOOK_KEYS, Settings


def codebook_name(settings: Settings) -> tuple:
    """Return the values of the keys that name a point's codebook."""
    return tuple(getattr(settings, key) for key in CODEBOOK_KEYS)


class CodebookCache:
    """The codebooks by name: those that a ``run.json`` holds, those given as objects, and those in files."""

    def __init__(self, stored: list[dict[str, Any]]) -> None:
        self._stored = {tuple(book[key] for key in CODEBOOK_KEYS): Codebook.from_dict(book) for book in stored}
        self._books: dict[tuple, Codebook | Exception] = dict(self._stored)
        self._paths: dict[str, Path] = {}

    def put(self, codebook: Codebook) -> str:
        """Keep a codebook that was given as an object, and return a name for it."""
        name = f"codebook {codebook.fingerprint[:6]}"
        self._books[name, None, None] = codebook
        return name

    def note(self, name: str, folder: Path, is_flag: bool) -> str:
        """Return the value for the key ``codebook``, and remember its path, which is relative to this folder.

        A name from a flag means the file as it is now, and not a copy in a ``run.json``.
        """
        if name.lower() in BUILTIN_CODEBOOKS:
            return name.lower()
        self._paths[name] = file_in(folder, name)
        if is_flag and self._paths[name].is_file():
            self._books = {known: book for known, book in self._books.items() if known[0] != name}
        return name

    def changed_files(self, used: Iterable[tuple]) -> Iterator[str]:
        """Yield a warning for each stored codebook in use whose file now holds a different one."""
        for name in used:
            if self._stored.get(name) is self._books[name] and os.path.isfile(name[0]):
                with contextlib.suppress(ValueError, OSError):
                    if Codebook.load(*name, direction="uplink") != self._stored[name]:
                        yield (
                            f"The file {name[0]} has changed. This run repeats the codebook that its run.json holds; "
                            f"to read the file, add --set codebook={name[0]}."
                        )

    def get(self, settings: Settings) -> Codebook | Exception:
        """Return a point's codebook, or the error that kept it from being read.

        Coinciding sums give no warning here, because that depends on the point's topology.
        """
        name = codebook_name(settings)
        if name not in self._books:
            try:
                self._books[name] = Codebook.load(self._paths.get(name[0], name[0]), *name[1:], direction="uplink")
            except (ValueError, OSError) as error:
                self._books[name] = error
        return self._books[name]
