"""A config key, which is declared once.

Its checks, warnings, digests, help text and row in the manual follow from that declaration.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, overload

from .values import plain_value

T = TypeVar("T")


@dataclass(eq=False)
class Key(Generic[T]):
    """A config key, declared as an attribute of the class that reads it.

    On an instance, the attribute is the key's value.

    A key of a part, such as a channel or a receiver, has no effect where another part is chosen. Several parts may
    declare the same name. They then share a value that is given, and each keeps its own default and its own range.

    Args:
        default: The value unless another is given. It must never change, because digests leave it out.
        read: Checks a given value and returns it. If it is an object, its ``str`` is the range that the manual shows.
        meaning: The text for ``--help`` and the manual.
        section: The table of the manual that lists it. The default is that of its class's role.
        effort: The key says how hard to work on a point, and not which point it is.
        compiled: The key changes the compiled link. If False, the link takes the value as an input or never sees it. A
            function marks an input that the link lacks at the default value. For a point, it returns whatever of the
            value is compiled in.
        analysis: What an analytical method does with a value other than the default.
        unused_when: For a point, returns why the key has no effect there, or None if it has one. The text completes
            "... has no effect with".
        warns_if_always_unused: Sweeps often pass through points where this key has no effect. So warn only if it has
            none at all of them.
        plain_values: If the default is None, the values that it usually stands for. They count as the default wherever
            a point is named or checked.
    """

    default: T
    read: Callable[[Any], T]
    meaning: str
    _: KW_ONLY
    section: str = ""
    effort: bool = False
    compiled: bool | Callable[[Any], Any] = True
    analysis: Literal["reads", "ignores", "refuses"] = "refuses"
    unused_when: Callable[[Any], str | None] | None = None
    warns_if_always_unused: bool = False
    plain_values: tuple[T, ...] = ()
    name: str = ""
    role: str = ""
    owner: type | None = None

    def __set_name__(self, owner: type["Keyed"], name: str) -> None:
        self.name = name
        self.owner = owner
        self.role = owner.role
        self.section = self.section or owner.role

    @overload
    def __get__(self, holder: None, owner: type) -> Self: ...
    @overload
    def __get__(self, holder: object, owner: type) -> T: ...
    def __get__(self, holder: Any, owner: type) -> Self | T:
        return self if holder is None else holder.chosen.get(self, self.default)

    def checked(self, value: object, name: str = "") -> T:
        """Return a Python caller's value as `read` checks it. An error names the key."""
        try:
            return self.read(plain_value(value))
        except ValueError as error:
            raise ValueError(f"{name or self.name}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple:
        if self.owner is not None:
            return getattr, (self.owner, self.name)
        # A plugin's key travels without its reader, which may hold the plugin's types.
        return partial(Key, name=self.name, role=self.role), (self.default, str, self.meaning)


class Keyed:
    """Base class of everything that declares keys. ``chosen`` holds the values that were given."""

    role: ClassVar[str] = ""
    chosen: Mapping[Key, Any] = {}

    @property
    def keys(self) -> tuple[Key, ...]:
        """The keys that it reads."""
        cls: type = type(self)
        return _declared(cls)

    def values(self) -> dict[str, Any]:
        """Return the value of each of its keys, by name."""
        return {key.name: self.chosen.get(key, key.default) for key in self.keys}


@cache
def _declared(cls: type) -> tuple[Key, ...]:
    found = (value for base in reversed(cls.__mro__) for value in vars(base).values() if isinstance(value, Key))
    return tuple({key.name: key for key in found}.values())
