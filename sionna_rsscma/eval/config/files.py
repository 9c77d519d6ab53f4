"""The codebooks and the channel files that a config names. Each is read only once."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..._support.files import file_in
from ...codebook import Codebook
from ...codebook.codebook import is_built_in
from ...codebook.families import FAMILIES, CodebookSettings, family_named, generated_outline
from ...system.channel.file import FileSummary, Source, keep, read_channel_file
from ...system.channel.kinds import channel_file_of
from ...system.settings import ChannelSettings

_DEFAULTS = CodebookSettings.defaults()


def codebook_name(settings: CodebookSettings) -> tuple:
    """Return the values of the keys that name a point's codebook. A size that its family does not read is left out."""
    return tuple(default if settings.why_unused(key) else getattr(settings, key) for key, default in _DEFAULTS.items())


def _stored_name(book: dict[str, Any]) -> tuple:
    """Return the name of a codebook in a ``run.json``. Those of format 1 and 2 have only the first three keys."""
    values = (book.get(key, default) for key, default in _DEFAULTS.items())
    return tuple(tuple(value) if isinstance(value, list) else value for value in values)


class CodebookCache:
    """The codebooks by name: those that a ``run.json`` holds, those given as objects, families, and files."""

    def __init__(self, stored: list[dict[str, Any]]) -> None:
        self._stored = {_stored_name(book): Codebook.from_dict(book) for book in stored}
        self._books: dict[tuple, Codebook | Exception] = dict(self._stored)
        self._outlines: dict[tuple, Codebook] = {}
        self._paths: dict[str, Path] = {}

    def put(self, codebook: Codebook) -> str:
        """Keep a codebook that was given as an object, and return a name for it."""
        name = f"codebook {codebook.fingerprint[:6]}"
        if codebook.private_share is not None:
            name += f" at {codebook.private_share!r}"
        self._books[_stored_name({"codebook": name})] = codebook
        return name

    def note(self, name: str, folder: Path, is_flag: bool) -> str:
        """Return the value for the key ``codebook``, and remember its path, which is relative to this folder.

        A name from a flag means the file as it is now, and not a copy in a ``run.json``.
        """
        if is_built_in(name):
            return name.strip().lower()
        self._paths[name] = file_in(folder, name)
        if is_flag and self._paths[name].is_file():
            self._books = {known: book for known, book in self._books.items() if known[0] != name}
        return name

    def changed_files(self, used: Iterable[tuple]) -> Iterator[str]:
        """Yield a warning for each stored codebook in use whose file now holds a different one."""
        for name in used:
            if self._stored.get(name) is self._books[name] and os.path.isfile(name[0]) and not is_built_in(name[0]):
                with contextlib.suppress(ValueError, OSError):
                    if CodebookCache([])._build(name) != self._stored[name]:
                        yield (
                            f"The file {name[0]} has changed. This run repeats the codebook that its run.json holds; "
                            f"to read the file, add --set codebook={name[0]}."
                        )

    def get(self, settings: CodebookSettings) -> Codebook | Exception:
        """Return a point's codebook, or the error that kept it from being read.

        Coinciding sums give no warning here, because that depends on the point's topology.
        """
        return self._named(codebook_name(settings))

    def outline(self, settings: CodebookSettings) -> Codebook | Exception:
        """Return what `get` does, or a stand-in with the same sizes and graph where that would need a long search."""
        name = codebook_name(settings)
        if name in self._books or family_named(settings.codebook) is not FAMILIES["generated"]:
            return self._named(name)
        if name not in self._outlines:
            try:
                self._outlines[name] = Codebook(generated_outline(settings), layout="JMK", direction="uplink")
            except ValueError as error:
                return error
        return self._outlines[name]

    def _named(self, name: tuple) -> Codebook | Exception:
        if name not in self._books:
            try:
                self._books[name] = self._build(name)
            except (ValueError, OSError) as error:
                self._books[name] = error
        return self._books[name]

    def _build(self, name: tuple) -> Codebook:
        given = {key: value for key, value in zip(_DEFAULTS, name, strict=True) if value != _DEFAULTS[key]}
        source, variable, layout = name[:3]
        if family_named(source) and not (variable or layout):
            return Codebook.generate(given.pop("codebook"), direction="uplink", **given)
        if powers := given.pop("user_powers_db", None):
            # A sweep of the powers reads the file once.
            if isinstance(unscaled := self._named(_stored_name(given)), Exception):
                raise unscaled
            return unscaled.with_user_powers(powers, direction="uplink")
        return Codebook.load(self._paths.get(source, source), variable, layout, direction="uplink")


class ChannelFiles:
    """The summaries of the channel files by their name, layout and variable.

    Args:
        stored: The summaries that a ``run.json`` holds.
        to_run: Whether the files are needed. A result folder opens without them.

    Attributes:
        in_use: The summaries of the files that some point draws from.
    """

    def __init__(self, stored: Iterable[dict[str, Any]], to_run: bool) -> None:
        self._stored = {
            (one["name"], one.get("layout"), one.get("variable")): FileSummary(
                **{key: one[key] for key in one if key != "name"}
            )
            for one in stored
        }
        self._to_run = to_run
        self._paths: dict[str, Path] = {}
        self._errors: dict[Source, Exception] = {}
        self.in_use: dict[Source, FileSummary] = {}

    def note(self, name: str, folder: Path, is_flag: bool) -> None:
        """Remember that this name is relative to this folder. A name from a flag means the file as it is now."""
        self._paths[name] = file_in(folder, name)
        if is_flag:
            self._stored = {source: one for source, one in self._stored.items() if source[0] != name}

    def summary(self, settings: ChannelSettings) -> FileSummary | None:
        """Return the summary of the channel's file, if it needs one. Raise an error if that cannot be read."""
        if (name := channel_file_of(settings)) is None:
            return None
        source = (name, settings.channel_layout, settings.channel_variable)
        if source not in self.in_use and source not in self._errors:
            try:
                self.in_use[source] = self._summary(source)
            except (ValueError, OSError) as error:
                self._errors[source] = error
        if source in self._errors:
            raise self._errors[source]
        return self.in_use[source]

    def _summary(self, source: Source) -> FileSummary:
        name, stored = source[0], self._stored.get(source)
        if stored and not self._to_run:
            return stored
        # A run.json may have been moved, together with its file or without it.
        places = [self._paths[name], *((Path(stored.path), file_in(Path(), name)) if stored else ())]
        content = keep(read_channel_file(next((path for path in places if path.is_file()), places[0]), *source[1:]))
        if stored and content.summary.digest != stored.digest:
            raise ValueError(
                f"{content.summary.path} has changed since this run.json was written, or was misread then. It now "
                f"gives {content.summary}, and gave {stored}. To use it as it is, add --set channel_file={name}."
            )
        return content.summary
