"""The codebooks that a config names, each read once."""

import os
from pathlib import Path
from typing import Any

from ...system.codebook import Codebook
from ...system.codebook.builtin import BUILTIN_CODEBOOKS
from ..point.settings import CODEBOOK_KEYS, Settings


def codebook_name(settings: Settings) -> tuple:
    """The values of the keys that name a codebook."""
    return tuple(getattr(settings, key) for key in CODEBOOK_KEYS)


class Shelf:
    """Codebooks by name: those that a ``run.json`` holds, those given as objects, and those in files."""

    def __init__(self, stored: list[dict[str, Any]]) -> None:
        self._books: dict[tuple, Codebook | Exception] = {
            tuple(book[key] for key in CODEBOOK_KEYS): Codebook.from_dict(book) for book in stored
        }
        self._paths: dict[str, Path] = {}

    def put(self, codebook: Codebook) -> str:
        """Keep a codebook that was given as an object, and give it a name."""
        name = f"codebook {codebook.fingerprint[:6]}"
        self._books[name, None, None] = codebook
        return name

    def note(self, name: str, folder: Path) -> str:
        """The value of the key ``codebook``, whose path starts from this folder."""
        if name.lower() in BUILTIN_CODEBOOKS:
            return name.lower()
        # A config written on Windows has backslashes between folders.
        paths = [folder / os.path.expanduser(spelling) for spelling in (name, name.replace("\\", "/"))]
        self._paths[name] = next((path for path in paths if os.path.isfile(path)), paths[0])
        return name

    def get(self, settings: Settings) -> Codebook | Exception:
        """A point's codebook, or why it cannot be read."""
        name = codebook_name(settings)
        if name not in self._books:
            try:
                self._books[name] = Codebook.load(self._paths.get(name[0], name[0]), *name[1:])
            except (ValueError, OSError) as error:
                self._books[name] = error
        return self._books[name]
