"""The parts of a run that are chosen by name, and the one door through which ours and the user's come in."""

import copy
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from .keys import Key, Keyed
from .spelling import choice, plain_name

if TYPE_CHECKING:
    from .plugins import Plugin

F = TypeVar("F", bound=Callable)
P = TypeVar("P", bound="Part")


class Part(Keyed):
    """A channel kind, a receiver or a method. Its docstring's first line describes it in the manual."""

    # What a user's factory is given first, by position.
    factory_arguments: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, plugin: "Plugin | None" = None) -> None:
        self.name, self.plugin = name, plugin

    @property
    def keys(self) -> tuple[Key, ...]:
        return super().keys + (tuple(self.plugin.keys.values()) if self.plugin else ())

    def configured(self, values: Mapping[Key, Any]) -> Self:
        """A copy with those of the values that it reads."""
        part = copy.copy(self)
        part.chosen = {**self.chosen, **{key: values[key] for key in self.keys if key in values}}
        return part

    def __str__(self) -> str:
        return f"{self.role} = {self.name}"


class Registry(Generic[P]):
    """The parts of one role, by name. ``wrapper`` is the class of those that come from a user's factory."""

    _all: ClassVar[list["Registry"]] = []

    def __init__(self, base: type[P], wrapper: type[P] | None = None) -> None:
        self._base, self.wrapper, self.role = base, wrapper, base.role
        self.parts: dict[str, P] = {}
        self._all.append(self)

    def register(self, name: str, replace: bool = False) -> Callable[[F], F]:
        """A decorator that lists a subclass of the base, or a user's factory, under this name."""
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            from .plugins import PluginError

            raise PluginError(
                f"A {self.role}'s name must be a letter, and then letters, digits, - or _, as in "
                f'@register_{self.role}("mine"); got {name!r}.'
            )

        def add(maker: Any) -> Any:
            is_class = isinstance(maker, type) and issubclass(maker, self._base)
            part = maker(name) if is_class else self.wrap(name, maker)
            self._make_room(part, replace)
            self.parts[name] = part
            return maker

        return add

    def wrap(self, name: str, factory: Callable) -> P:
        """The part that a user's factory makes."""
        from .plugins import Plugin

        assert self.wrapper is not None
        return self.wrapper(name, Plugin.of(self.role, name, factory, self.wrapper.factory_arguments))

    def _make_room(self, new: P, replace: bool) -> None:
        # Names are unique across the roles, because they head the plugins' keys.
        for registry in self._all:
            for old in [part for part in registry.parts.values() if plain_name(part.name) == plain_name(new.name)]:
                from .plugins import PluginError

                replaceable = old.plugin is not None and new.plugin is not None and registry is self
                if not replaceable or not (replace or new.plugin.redefines(old.plugin)):  # type: ignore[union-attr]
                    raise PluginError(
                        f"The name of the {new.plugin or new.role} is taken by the {old.plugin or f'built-in {old}'}. "
                        f"Choose another name{', or pass replace=True' * replaceable}."
                    )
                del registry.parts[old.name]

    def listed(self, factory: Any) -> P | None:
        """The part that this factory was registered as."""
        return next((part for part in self.parts.values() if part.plugin and part.plugin.factory is factory), None)

    def find(self, argument: str, value: Any) -> P:
        """The part that a name, a factory or a part stands for."""
        if isinstance(value, self._base):
            return value
        if callable(value):
            return self.listed(value) or self.wrap(getattr(value, "__name__", type(value).__name__), value)
        try:
            return self.parts[choice(argument, value, self.parts)]
        except ValueError as error:
            raise ValueError(f"{error} For one of your own, call register_{self.role} first.") from None
