"""The parts of a link or a run that are chosen by name, and the registries that list them.

A built-in part and a user's plugin are registered in the same way.
"""

import copy
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Generic, Self, TypeVar

from .keys import Key, Keyed
from .messages import warn_user
from .plugins import Plugin, PluginError
from .spelling import choice, plain_name, suggestion

F = TypeVar("F", bound=Callable)
P = TypeVar("P", bound="Part")


class Part(Keyed):
    """Base class of everything that a key chooses by name, such as a channel kind, a receiver or a method.

    Attributes:
        name: The value of the key that chooses this part.
        plugin: The user's factory, or None for a built-in part.
    """

    # The arguments that a user's factory gets first, by position.
    factory_arguments: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, plugin: Plugin | None = None) -> None:
        self.name = name
        self.plugin = plugin

    @property
    def keys(self) -> tuple[Key, ...]:
        plugin_keys = tuple(self.plugin.keys.values()) if self.plugin else ()
        return super().keys + plugin_keys

    @property
    def description(self) -> str:
        """One line for the manual. By default it is the first line of the class's docstring."""
        return str(type(self).__doc__).splitlines()[0]

    def configured(self, values: Mapping[Key, object]) -> Self:
        """Return a copy that holds the values of its own keys. It ignores the other values."""
        part = copy.copy(self)
        part.chosen = {**self.chosen, **{key: values[key] for key in self.keys if key in values}}
        return part

    def with_arguments(self, arguments: Mapping[str, object]) -> Self:
        """Return a copy that holds those of a layer's arguments that name its keys, after checking them."""
        by_name = {plain_name(name): value for name, value in arguments.items()}
        given = [key for key in self.keys if plain_name(key.name) in by_name]
        return self.configured({key: key.checked(by_name[plain_name(key.name)]) for key in given})

    def __str__(self) -> str:
        return f"{self.role} = {self.name}"


def check_arguments_are_read(
    layer: str, parts: Sequence[Part], extra: Mapping[str, object], changed: Sequence[str]
) -> None:
    """Report the arguments of a layer that none of its parts reads.

    Args:
        layer: The name of the layer's class.
        parts: The parts that the layer has chosen. The last one is named in a warning.
        extra: The arguments that are not in the layer's signature. An unread one is an error.
        changed: The arguments in its signature that are for a part and not at their defaults. An unread one warns.
    """
    known = [plain_name(key.name) for part in parts for key in part.keys]
    for name in extra:
        if plain_name(name) not in known:
            chosen = " and ".join(map(str, parts))
            raise ValueError(f"{layer} has no argument {name!r} with {chosen}.{suggestion(name, known)}")
    for name in changed:
        if name not in known:
            warn_user(f"{name} has no effect with {parts[-1]}.")


class Registry(Generic[P]):
    """The parts that have one role, by name.

    Args:
        base: The base class of these parts.
        wrapper: The class that makes a part of a user's factory, or None if this role takes no plugins.
    """

    _all: ClassVar[list["Registry"]] = []

    def __init__(self, base: type[P], wrapper: type[P] | None = None) -> None:
        self._base = base
        self.wrapper = wrapper
        self.role = base.role
        self.parts: dict[str, P] = {}
        self._all.append(self)

    def register(self, name: str, replace: bool = False, **stated: object) -> Callable[[F], F]:
        """Return a decorator that lists a subclass of the base class, or a user's factory, under this name."""
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            raise PluginError(
                f"A {self.role}'s name must start with a letter, followed by letters, digits, - or _, as in "
                f'@register_{self.role}("mine"); got {name!r}.'
            )

        def decorate(maker: F) -> F:
            is_class = isinstance(maker, type) and issubclass(maker, self._base)
            self.add(maker(name) if is_class else self.wrap(name, maker, **stated), replace)
            return maker

        return decorate

    def add(self, part: P, replace: bool = False) -> None:
        """List a part. Raise `PluginError` if its name is taken by one that it may not replace."""
        for registry in self._all:
            for old in list(registry.parts.values()):
                # A plugin's name is the prefix of its keys, so two plugins may not share one even in different roles.
                may_clash = registry is self or (old.plugin and part.plugin)
                if may_clash and plain_name(old.name) == plain_name(part.name):
                    _check_replacement(old, part, replace)
                    del self.parts[old.name]
        self.parts[part.name] = part

    def wrap(self, name: str, factory: Callable, **stated: object) -> P:
        """Return the part for a user's factory, without listing it."""
        assert self.wrapper is not None
        return self.wrapper(name, Plugin.of(self.role, name, factory, self.wrapper.factory_arguments, **stated))

    def listed(self, factory: object) -> P | None:
        """Return the part under which this factory is registered, if it is."""
        return next((part for part in self.parts.values() if part.plugin and part.plugin.factory is factory), None)

    def find(self, argument: str, value: object) -> P:
        """Return the part that ``value`` stands for: a name, a user's factory or a part. Errors name ``argument``.

        If this role's factories get no arguments, ``value`` may also be the function that a factory would return.
        """
        if isinstance(value, self._base):
            return value
        if self.wrapper is None:
            return self.parts[choice(argument, value, self.parts)]
        if callable(value):
            is_factory = self._base.factory_arguments or _needs_no_argument(value)
            name = getattr(value, "__name__", type(value).__name__)
            return self.listed(value) or self.wrap(name, value if is_factory else _Giving(value))
        try:
            return self.parts[choice(argument, value, self.parts)]
        except ValueError as error:
            raise ValueError(f"{error} For a {self.role} of your own, call register_{self.role} first.") from None


def _needs_no_argument(function: Callable) -> bool:
    """Return whether it is a class, or can be called without arguments. A Keras layer counts as needing some."""
    arguments = inspect.signature(function).parameters.values()
    return inspect.isclass(function) or all(argument.default is not argument.empty for argument in arguments)


class _Giving:
    """The factory of a function that is made already."""

    def __init__(self, function: Callable) -> None:
        self._function = function
        self.__module__ = function.__module__

    def __call__(self) -> Callable:
        return self._function


def _check_replacement(old: Part, new: Part, replace: bool) -> None:
    advice = "Choose another name."
    if old.plugin and new.plugin and old.role == new.role:
        if replace or new.plugin.redefines(old.plugin):
            return
        advice = "Choose another name, or pass replace=True."
    owner = old.plugin or f"built-in {old}"
    raise PluginError(f"The name of the {new.plugin or new.role} is taken by the {owner}. {advice}")
