"""The channel files that a config names. Each is read only once."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._support.files import file_in
from ...layers.channel.kinds import ChannelKind
from ...system.channel.file import FileSummary, keep, read_channel_file


class ChannelFiles:
    """The summaries of the channel files by name.

    Args:
        stored: The summaries that a ``run.json`` holds.
        to_run: Whether the files are needed. A result folder opens without them.

    Attributes:
        in_use: The summaries of the files that some point draws from.
    """

    def __init__(self, stored: Iterable[dict[str, Any]], to_run: bool) -> None:
        self._stored = {one["name"]: FileSummary(**{key: one[key] for key in one if key != "name"}) for one in stored}
        self._to_run = to_run
        self._paths: dict[str, Path] = {}
        self._errors: dict[str, Exception] = {}
        self.in_use: dict[str, FileSummary] = {}

    def note(self, name: str, folder: Path, is_flag: bool) -> None:
        """Remember that this name is relative to this folder. A name from a flag means the file as it is now."""
        self._paths[name] = file_in(folder, name)
        if is_flag:
            self._stored.pop(name, None)

    def attach(self, channel: ChannelKind) -> ChannelKind:
        """Return the channel with the summary of its file, if it needs one. Raise an error if that cannot be read."""
        if (name := channel.file_name) is None:
            return channel
        if name not in self.in_use and name not in self._errors:
            try:
                self.in_use[name] = self._summary(name)
            except (ValueError, OSError) as error:
                self._errors[name] = error
        if name in self._errors:
            raise self._errors[name]
        return channel.with_file(self.in_use[name])

    def _summary(self, name: str) -> FileSummary:
        stored = self._stored.get(name)
        if stored and not self._to_run:
            return stored
        # A run.json may have been moved, together with its file or without it.
        places = [self._paths[name], *((Path(stored.path), file_in(Path(), name)) if stored else ())]
        content = keep(read_channel_file(next((path for path in places if path.is_file()), places[0])))
        if stored and content.summary.digest != stored.digest:
            raise ValueError(
                f"{content.summary.path} has changed since this run.json was written. Put the old file back to repeat "
                f"the run, or add --set channel_file={name} to use the new one."
            )
        return content.summary
