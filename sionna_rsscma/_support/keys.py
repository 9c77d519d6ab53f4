"""A config key, declared once. Its checks, warnings, digests, help and row in the manual follow from that."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, overload

from .values import plain_value

T = TypeVar("T")


@dataclass(eq=False)
class Key(Generic[T]):
    """A key, as an attribute of the class that reads it. On an instance, that attribute is the key's value.

    A key of a channel, receiver or method is read by that class and its subclasses, and has no effect on the others.

    Args:
        default: The value unless one is given. It never changes, because digests leave it out.
        read: Checks a given value. If it is an object, its ``str`` is the range in the manual.
        meaning: For ``--help`` and the manual.
        section: Its table in the manual; by default that of its class's role.
        effort: It says how hard to work on a point, and not which point that is.
        compiled: It changes the compiled link. Otherwise the link takes it as an input, or never sees it.
            A function marks an input that the link lacks at the default, and says of a point what is compiled in.
        analysis: What a method that predicts does with a value other than the default.
        idle: Says of a point why the key has no effect there, if it has none.
        is_optional: Sweeps often pass through points where it is idle, so it warns only if it is idle at all of them.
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
    name: str = ""
    role: str = ""
    owner: type | None = None

    def __set_name__(self, owner: type["Keyed"], name: str) -> None:
        self.name, self.owner, self.role = name, owner, owner.role
        self.section = self.section or owner.role

    @overload
    def __get__(self, holder: None, owner: type) -> Self: ...
    @overload
    def __get__(self, holder: object, owner: type) -> T: ...
    def __get__(self, holder: Any, owner: type) -> Any:
        return self if holder is None else holder.chosen.get(self, self.default)

    def checked(self, value: Any, name: str = "") -> T:
        """A program's value as `read` takes it, with the key named in any error."""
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
    """Something that declares keys. `chosen` holds the values that are not the defaults."""

    role: ClassVar[str] = ""
    chosen: Mapping[Key, Any] = {}

    @property
    def keys(self) -> tuple[Key, ...]:
        """The keys that it reads."""
        cls: type = type(self)
        return _declared(cls)


@cache
def _declared(cls: type) -> tuple[Key, ...]:
    found = (value for base in reversed(cls.__mro__) for value in vars(base).values() if isinstance(value, Key))
    return tuple({key.name: key for key in found}.values())
