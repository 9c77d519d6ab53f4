"""Every key and every part that a config may name, gathered from where each is declared."""

import copy
from collections.abc import Iterable
from typing import Any

from ..._support.keys import Key
from ..._support.parts import Part, Registry
from ..._support.spelling import choice, plain_name
from ...layers.channel.kinds import CHANNELS
from ...layers.detector.receivers import RECEIVERS
from ..methods import METHODS
from ..point.settings import Settings

PASS_THE_PLUGIN = "If it is from a plugin, pass that file with --plugin, or import it before the run."
_REGISTRIES: dict[str, Registry[Any]] = {registry.role: registry for registry in (CHANNELS, RECEIVERS, METHODS)}


class Catalog:
    """The parts registered now. To read a result folder, the plugins that it describes take their names."""

    def __init__(self, stored_plugins: Iterable[Any] = ()) -> None:
        self.parts: dict[str, dict[str, Part]] = {role: dict(listed.parts) for role, listed in _REGISTRIES.items()}
        for plugin in stored_plugins:
            wrapper: Any = _REGISTRIES[plugin.role].wrapper
            others = {
                name: part
                for name, part in self.parts[plugin.role].items()
                if plain_name(name) != plain_name(plugin.name)
            }
            self.parts[plugin.role] = {**others, plugin.name: wrapper(plugin.name, plugin)}
        parts = [part for named in self.parts.values() for part in named.values()]
        self._keys = {plain_name(key.name): key for holder in (Settings({}), *parts) for key in holder.keys}

    @property
    def keys(self) -> list[Key]:
        """All keys."""
        return list(self._keys.values())

    def key(self, name: str) -> Key | None:
        """The key that this spells."""
        return self._keys.get(plain_name(name))

    def readers(self, key: Key) -> list[str]:
        """The names of the parts that read a key; none if all do."""
        parts = self.parts.get(key.role, {}).values()
        names = [part.name for part in parts if key in part.keys]
        return [] if all(part.plugin or part.name in names for part in parts) else names

    def read(self, key: Key, value: Any) -> Any:
        """The checked value of a key."""
        if value is None and key.default is None:
            return None
        if key.name not in self.parts:
            return key.read(value)
        if callable(value):
            if (part := _REGISTRIES[key.name].listed(value)) is None:
                raise ValueError(f"{value!r} has no name. Give it one with register_{key.name}.")
            return part.name
        try:
            return choice("it", value, self.parts[key.name])
        except ValueError as error:
            raise ValueError(f"{error} {PASS_THE_PLUGIN}" if _REGISTRIES[key.name].wrapper else str(error)) from None

    def part(self, role: str, settings: Settings) -> Any:
        """The part that the settings choose, with their values. A plugin's code is pinned when it is first chosen."""
        part = self.parts[role][name := getattr(settings, role)]
        if part.plugin and not part.plugin.digest:
            part = self.parts[role][name] = copy.copy(part)
            part.plugin = part.plugin and part.plugin.with_digest()
        return part.configured(settings.chosen)
