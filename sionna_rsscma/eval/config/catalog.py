"""Every key and every part that a config may name, gathered from the classes that declare them."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from ..._support.keys import Key
from ..._support.parts import Part, Registry
from ..._support.plugins import Plugin
from ..._support.spelling import choice, plain_name
from ...layers.channel.kinds import CHANNELS
from ...layers.detector.algorithms import DETECTORS
from ...layers.detector.receivers import RECEIVERS
from ...layers.precoding.precoders import PRECODERS
from ...layers.topologies import TOPOLOGIES
from ..methods import METHODS
from ..point.parts import Parts
from ..point.settings import Settings

PASS_THE_PLUGIN = "If it is from a plugin, pass that file with --plugin, or import it before the run."
_REGISTRIES: dict[str, Registry[Any]] = {
    registry.role: registry for registry in (TOPOLOGIES, PRECODERS, CHANNELS, DETECTORS, RECEIVERS, METHODS)
}


class Catalog:
    """The parts that are registered now, and their keys.

    Args:
        stored_plugins: The plugins that a result folder describes. They replace any parts that have their names.
    """

    def __init__(self, stored_plugins: Iterable[Plugin] = ()) -> None:
        self.parts: dict[str, dict[str, Part]] = {role: dict(listed.parts) for role, listed in _REGISTRIES.items()}
        for plugin in stored_plugins:
            wrapper: Any = _REGISTRIES[plugin.role].wrapper
            others = {
                name: part
                for name, part in self.parts[plugin.role].items()
                if plain_name(name) != plain_name(plugin.name)
            }
            self.parts[plugin.role] = {**others, plugin.name: wrapper(plugin.name, plugin)}
        # Several parts may declare one name, each with its own default and range.
        self._declarations: dict[str, list[Key]] = {}
        for holder in (Settings({}), *(part for named in self.parts.values() for part in named.values())):
            for key in holder.keys:
                declarations = self._declarations.setdefault(plain_name(key.name), [])
                if not any(key is other for other in declarations):
                    declarations.append(key)

    @property
    def keys(self) -> list[Key]:
        """Every declaration of a key."""
        return [key for declarations in self._declarations.values() for key in declarations]

    def key(self, name: str) -> Key | None:
        """Return the first declaration of the key with this name, in any spelling."""
        return next(iter(self._declarations.get(plain_name(name), ())), None)

    def has_one_default(self, key: Key) -> bool:
        """Return whether all parts that declare this key's name give it the same default."""
        return all(other.default == key.default for other in self._declarations[plain_name(key.name)])

    def readers(self, key: Key) -> list[str]:
        """Return the names of the parts that read a key. The list is empty if all built-in parts of its role do."""
        parts = self.parts.get(key.role, {}).values()
        names = [part.name for part in parts if any(key is own for own in part.keys)]
        return [] if all(part.plugin or part.name in names for part in parts) else names

    def read(self, key: Key, value: object) -> Any:
        """Return the checked value of a key. If several parts declare the key, one of them must accept the value."""
        if value is None and key.default is None:
            return None
        if key.name in self.parts:
            return self._part_name(key.name, value)
        errors = []
        for declaration in self._declarations[plain_name(key.name)]:
            try:
                return declaration.read(value)
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def _part_name(self, role: str, value: object) -> str:
        registry = _REGISTRIES[role]
        if callable(value):
            if (part := registry.listed(value)) is None:
                raise ValueError(f"{value!r} is not registered. Give it a name with register_{role}.")
            return part.name
        try:
            return choice("it", value, self.parts[role])
        except ValueError as error:
            raise ValueError(f"{error} {PASS_THE_PLUGIN}" if registry.wrapper else str(error)) from None

    def choose(self, given: Mapping[str, Any]) -> tuple[Settings, Parts]:
        """Return the settings and the parts of one point, from the values that `read` has returned for its keys.

        It raises `ValueError` for a value that is outside the range of the chosen part.
        """
        defaults = Settings({}).values()
        parts = {role: self._part(role, given.get(role, defaults[role])) for role in self.parts}
        parts["direction"] = parts["direction"].with_antennas(given.get("num_tx_ant", defaults["num_tx_ant"]))
        own_keys = [key for holder in (Settings({}), *Parts(**parts).in_use) for key in holder.keys]
        chosen = {}
        for name, value in given.items():
            declarations = self._declarations[plain_name(name)]
            if len(declarations) > 1 and (own := [key for key in own_keys if key.name == name]):
                declarations = own
                for key in own:
                    value = key.checked(value)
            # A digest leaves out a default, but a value is one only if it is so for every part that reads it.
            if differing := [key for key in declarations if value != key.default]:
                chosen[differing[0]] = value
        return Settings(chosen), Parts(**{role: part.configured(chosen) for role, part in parts.items()})

    def _part(self, role: str, name: str) -> Any:
        """Return a part. The digest of a plugin's code is taken when the plugin is first chosen."""
        part = self.parts[role][name]
        if part.plugin and not part.plugin.digest:
            part = self.parts[role][name] = copy.copy(part)
            part.plugin = part.plugin and part.plugin.with_digest()
        return part
