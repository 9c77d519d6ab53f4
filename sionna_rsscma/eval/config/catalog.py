"""Every key that a config may name, with those of its plugins: for the reader, for the manual, and for ``--help``."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping

from ..._support.checks import InvalidValueError
from ..._support.plugins import KEY_OF_ROLE, LISTS, PLUGINS, Plugin, plugin_key
from ..._support.spelling import Value, plain_name, shown, to_items
from ...codebook.families import FAMILIES
from ..settings import RunSettings


class Catalog:
    """The built-in keys, and those of the plugins that are registered now.

    Args:
        stored_plugins: The plugins that a result folder describes. They replace any that have their names.

    Attributes:
        defaults: The default of each key.
    """

    def __init__(self, stored_plugins: Iterable[Plugin] = ()) -> None:
        by_plain_name = {plain_name(plugin.name): plugin for plugin in (*PLUGINS.values(), *stored_plugins)}
        self.plugins = {plugin.name: plugin for plugin in by_plain_name.values()}
        self.defaults = dict(RunSettings.defaults())
        for plugin in self.plugins.values():
            self.defaults |= plugin.defaults
        self._spellings = {plain_name(key): key for key in self.defaults}

    def key(self, name: str) -> str | None:
        """Return the key that this name spells, or None."""
        return self._spellings.get(plain_name(name))

    def read(self, key: str, value: object) -> Value:
        """Return the checked value of a key, or raise `InvalidValueError`."""
        if "." in key:
            return plugin_key(key, self.plugins.values())[0].read(key, value)
        settings = RunSettings.of({key: value}, self.plugins)
        if any(self.plugins.get(plugin.name) is not plugin for plugin in settings.plugins):
            raise InvalidValueError(
                key, f"{value!r} is not registered. Give it a name with register_{LISTS.get(key, key)}."
            )
        return getattr(settings, key)

    def settings(self, given: Mapping[str, Value]) -> RunSettings:
        """Return the settings of one point, from the values that `read` has returned for its keys."""
        for plugin in list(self.plugins.values()):
            # The digest of a plugin's code is taken when the plugin is first chosen.
            if not plugin.digest and plugin.name in to_items(given.get(KEY_OF_ROLE[plugin.role])):
                self.plugins[plugin.name] = plugin.with_digest()
        return RunSettings.of(given, self.plugins)

    def markdown(self) -> str:
        """Return a Markdown table for each section of keys, and one of the parts that can be chosen by name."""
        lines = []
        for title, keys in self._sections():
            lines += [f"| {title} | Default | Takes | Meaning |", "|---|---|---|---|"]
            for key in keys:
                default, takes, meaning = self._cells(key, RunSettings.about(key).meaning)
                lines.append(f"| `{key}` | {f'`{default}`' if default else ''} | {takes} | {meaning} |")
            lines.append("")
        lines += ["| Key | Name | What it is |", "|---|---|---|"]
        families = {name: family.description for name, family in FAMILIES.items()}
        for key, about in RunSettings.declared().items():
            options = families if key == "codebook" else about.options
            for description in dict.fromkeys(options.values()):
                names = _names(name for name, own in options.items() if own == description)
                lines.append(f"| `{key}` | {names} | {description} |")
        return "\n".join(lines) + "\n"

    def plain_text(self) -> str:
        """Return each key with its default, its meaning and its range, for a terminal."""
        lines = []
        of_plugins = [key for key in self.defaults if "." in key]
        for title, keys in (*self._sections(), *[("Plugin", of_plugins)] * bool(of_plugins)):
            lines.append(f"\n{title.lower()} keys:")
            for key in keys:
                default, takes, meaning = self._cells(key, RunSettings.about(key).without_links)
                text = (f"{meaning} ({takes})" if takes else meaning).replace("`", "")
                head = f"  {key}={default}" if default else f"  {key}"
                lines.append(textwrap.fill(text, 118, initial_indent=f"{head:33} ", subsequent_indent=" " * 34) or head)
        return "\n".join(lines)

    def _sections(self) -> Iterator[tuple[str, list[str]]]:
        groups = RunSettings.groups()
        for title in dict.fromkeys(group.title for group in groups if group.title):
            own = [group.declared() for group in groups if vars(group).get("title") == title]
            yield title, [key for keys in reversed(own) for key in keys]

    def _cells(self, key: str, meaning: str) -> tuple[str, str, str]:
        """Return a key's default, its range, and its meaning together with the parts that read it."""
        default = "" if self.defaults[key] is None or key == "ebno_db" else shown(self.defaults[key])
        if "." in key:
            return default, "", meaning
        about = RunSettings.about(key)
        own = [name for name, plugin in self.plugins.items() if KEY_OF_ROLE[plugin.role] == key]
        takes = _names([*about.options, *own]) if about.options or own else RunSettings.allowed(key)
        for chooser, readers in about.only_for.items():
            if len(readers) < len(RunSettings.about(chooser).options):
                meaning += f". Only for {_names(readers)}"
        return default, takes, meaning


def _names(names: Iterable[str]) -> str:
    """Join names with commas. A family such as tdl-a, tdl-b, ... is shown by its first and its last name."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(re.sub(r"-\w$", "-", name), []).append(f"`{name}`")
    return ", ".join(" to ".join(dict.fromkeys((family[0], family[-1]))) for family in families.values())
