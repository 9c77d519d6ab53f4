"""How a setting is declared: as a field of a frozen pydantic `Group`, with an `About` for what pydantic does not know.

A config's checks, ``--help``, the manual's table, a point's digests, the warnings about keys without an effect, and the
keyword arguments of the layers all follow from that one declaration.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, GetPydanticSchema, ValidationError
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import core_schema

from .checks import InvalidValueError, explain, range_in_words
from .plugins import KEY_OF_ROLE, LISTS, PLUGINS, ROLES, Plugin, find_plugin, plugin_key
from .spelling import Value, choice, plain_value, to_items

F = TypeVar("F", bound=Callable)
_UNCHECKED = GetPydanticSchema(lambda *_: core_schema.any_schema())


@dataclass(frozen=True, eq=False)
class About:
    """What a setting means, and when it matters. Its default must never change, because digests leave it out.

    Attributes:
        meaning: The text for ``--help``, the manual and the docstrings.
        unit: The unit of its range.
        options: For a key that chooses a part, the description of each built-in one, by name.
        only_for: The keys that choose the parts which read it, each with the names of those parts.
        unused_when: Given the settings, it returns why the key has no effect, or None if it has one. The text
            completes "... has no effect with".
        unused_in: The same, given the settings and the frame. Only a run asks it, since a layer's call may bring a CFO
            or a power allocation of its own.
        warns_if_always_unused: Sweeps often pass through points where it has no effect. So warn only if it has none at
            all of them.
        effort: It says how hard to work on a point, and not which point it is.
        compiled: It changes the compiled link. A function says so for given settings.
        is_input: The compiled link takes its value with each call, and lacks that input at the default.
        analysis: What the analysis does with a value other than the default.
        plain_values: If the default is None, the values that it usually stands for. They count as the default wherever
            a point is named or checked.
    """

    meaning: str
    _: KW_ONLY
    unit: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    only_for: Mapping[str, Collection[str]] = field(default_factory=dict)
    unused_when: Callable[..., str | None] | None = None
    unused_in: Callable[..., str | None] | None = None
    warns_if_always_unused: bool = False
    effort: bool = False
    compiled: bool | Callable[..., bool] = True
    is_input: bool = False
    analysis: Literal["reads", "ignores", "refuses"] = "refuses"
    plain_values: tuple[Value, ...] = ()

    @property
    def without_links(self) -> str:
        """The meaning, for a reader who cannot follow the manual's links."""
        return re.sub(r"\[([^]]*)]\([^)]*\)", r"\1", self.meaning)


_OF_A_PLUGIN = About("", warns_if_always_unused=True, analysis="reads")


class Group(BaseModel):
    """Base class of the groups of settings. A class that inherits several groups has all their keys, side by side.

    Attributes:
        plugins: The user's parts that its keys name.
        plugin_keys: The values of keys such as ``mine.damping`` that are not at their defaults.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    # The heading of the group's keys in the manual and in --help.
    title: ClassVar[str] = ""

    plugins: Annotated[tuple[Plugin, ...], _UNCHECKED] = ()
    plugin_keys: Annotated[Mapping[str, Value], _UNCHECKED] = {}

    @classmethod
    @cache
    def declared(cls) -> dict[str, About]:
        """Return its keys by name, with those of its first base class first."""
        found = {
            name: one for name, info in cls.model_fields.items() for one in info.metadata if isinstance(one, About)
        }
        return {name: found[name] for group in cls.groups() for name in inspect.get_annotations(group) if name in found}

    @classmethod
    def groups(cls) -> list[type["Group"]]:
        """Return the classes that declare its keys."""
        inherited = (group for base in cls.__bases__ if issubclass(base, Group) for group in base.groups())
        return list(dict.fromkeys((*inherited, cls)))

    @classmethod
    @cache
    def defaults(cls) -> dict[str, Value]:
        """Return the default of each key."""
        return {name: cls.model_fields[name].default for name in cls.declared()}

    @classmethod
    def about(cls, name: str) -> About:
        """Return what is declared of a key. Nothing special is, of a plugin's."""
        return _OF_A_PLUGIN if "." in name else cls.declared()[name]

    @classmethod
    @cache
    def _schemas(cls) -> dict[str, JsonSchemaValue]:
        return cls.model_json_schema()["properties"]

    @classmethod
    def allowed(cls, name: str) -> str:
        """Return the range of a key in words."""
        return range_in_words(cls._schemas()[name], cls.about(name).unit)

    @classmethod
    def of(cls, keys: Mapping[str, object], known: Mapping[str, Plugin] = PLUGINS) -> Self:
        """Return the group with these values, as a user gives them. None stands for a key's default.

        A key that chooses a part may name one of the ``known`` plugins, or hold a user's function. A value that does
        not fit raises `InvalidValueError`.
        """
        values = {name: plain_value(value) for name, value in keys.items() if value is not None and "." not in name}
        plugins = []

        def part(name: str, value: object) -> object:
            options, role = cls.about(name).options, LISTS.get(name, name)
            if role in ROLES and (plugin := find_plugin(role, value, options, known)):
                plugins.append(plugin)
                # A function that was never registered may have the name of a built-in part, and must not pass for it.
                return f"your {plugin.name}" if callable(value) and plugin.name in options else plugin.name
            return _option(name, value, options) if options else value

        for name, value in values.items():
            values[name] = [part(name, one) for one in to_items(value)] if name in LISTS else part(name, value)
        plugin_keys = {}
        for given in (name for name in keys if "." in name):
            plugin, name = plugin_key(given, (*known.values(), *plugins))
            if (value := plugin.read(name, keys[given])) != plugin.defaults[name]:
                plugin_keys[name] = value
        try:
            return cls.model_validate({**values, "plugins": tuple(plugins), "plugin_keys": plugin_keys})
        except ValidationError as invalid:
            error = invalid.errors()[0]
            name = str(error["loc"][0])
            raise InvalidValueError(name, explain(error, cls.allowed(name))) from None

    @classmethod
    def checked(cls, name: str, value: object) -> Any:
        """Return the value of one key as `of` reads it."""
        return getattr(cls.of({name: value}), name)

    def with_values(self, values: Mapping[str, object]) -> Self:
        """Return the settings with other values, which are checked already and name no plugin."""
        usual = {name: default for plugin in self.plugins for name, default in plugin.defaults.items()}
        own = {**self.plugin_keys, **{name: value for name, value in values.items() if "." in name}}
        plugin_keys = {name: value for name, value in own.items() if name not in usual or value != usual[name]}
        fields = {name: value for name, value in values.items() if "." not in name}
        return self.model_copy(update={**fields, "plugin_keys": plugin_keys})

    @property
    def changed(self) -> dict[str, Value]:
        """The values that are not at their defaults, with those of the plugins' keys."""
        values, declared = vars(self), self.declared()
        differing = (name for name, default in self.defaults().items() if values[name] != default)
        own = {name: values[name] for name in differing if values[name] not in declared[name].plain_values}
        return {**own, **self.plugin_keys}

    @property
    def in_use(self) -> dict[str, Value]:
        """The value of each key that the chosen parts read, also at its default."""
        values = {name: getattr(self, name) for name in self.declared()}
        values |= {name: default for plugin in self.plugins for name, default in plugin.defaults.items()}
        return {name: value for name, value in {**values, **self.plugin_keys}.items() if not self.why_not_read(name)}

    def plugins_as(self, role: str) -> list[Plugin]:
        """Return the user's parts that have this role, in the order of their key, if that key has an effect."""
        found = [plugin for plugin in self.plugins if plugin.role == role]
        return found if found and not self.why_unused(KEY_OF_ROLE[role]) else []

    def plugin(self, role: str) -> Plugin | None:
        """Return the first of `plugins_as`, or None."""
        return next(iter(self.plugins_as(role)), None)

    def why_not_read(self, name: str) -> str | None:
        """Return the choice of a part that keeps a key from being read, or None if it is read."""
        if "." in name:
            is_read = any(name in one.defaults and self.plugin(one.role) for one in self.plugins)
            return None if is_read else f"a link that does not use {name.partition('.')[0]}"
        for chooser, readers in self.about(name).only_for.items():
            if chooser in self.declared() and getattr(self, chooser) not in readers:
                return f"{chooser} = {getattr(self, chooser)}"
        return None

    def why_unused(self, name: str) -> str | None:
        """Return why a key has no effect with the other settings, or None. It completes "... has no effect with"."""
        rule = self.about(name).unused_when
        return self.why_not_read(name) or (rule(self) if rule else None)


def _option(name: str, value: object, options: Collection[str]) -> str:
    try:
        return choice("it", value, options)
    except ValueError as error:
        raise InvalidValueError(name, str(error)) from None


def takes_keys(keys: Mapping[type[Group], Collection[str]]) -> Callable[[F], F]:
    """Return a decorator for a class or a function whose ``**keys`` are these keys of these groups.

    It writes them into the signature, and into the docstring in place of the line ``{keys}``, so that `help` shows
    them. A key that the docstring describes by itself keeps that text.
    """

    def decorate(target: F) -> F:
        function = vars(target)["__init__"] if isinstance(target, type) else target
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        lines = []
        for group, names in keys.items():
            for name in (name for name in names if name not in signature.parameters):
                named.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=group.defaults()[name]))
                about = group.about(name)
                if not re.search(rf"^ {{8}}(\w+, )*{name}(, \w+)*:", target.__doc__ or "", re.MULTILINE):
                    text = f"{name}: {_described(about, group.model_fields[name].annotation)}".replace("`", "``")
                    lines += textwrap.wrap(text, 112, subsequent_indent="    ")
        vars(function)["__signature__"] = signature.replace(parameters=[*named, rest.replace(annotation=rest.empty)])
        target.__doc__ = target.__doc__ and target.__doc__.replace("{keys}", "\n        ".join(lines))
        return target

    return decorate


def _names_in(annotation: object) -> list[str]:
    """Return the names that a type allows, such as those of an optional `Literal`."""
    return (
        [annotation]
        if isinstance(annotation, str)
        else [name for one in get_args(annotation) for name in _names_in(one)]
    )


def _described(about: About, annotation: object) -> str:
    names = about.options or _names_in(annotation)
    unit = about.unit and f" The unit is {about.unit}."
    return f"{about.without_links}.{unit}" + (f" It takes `{'`, `'.join(names)}`." if names else "")
