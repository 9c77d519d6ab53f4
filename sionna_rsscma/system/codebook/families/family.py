"""The interface of a codebook family, and the keys from which it builds a codebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from ...._support.keys import Key, Keyed
from ...._support.parts import Part, Registry
from ...._support.spelling import plain_name
from ...._support.values import Count, ListOf, Number

if TYPE_CHECKING:
    import numpy as np


class _PowerOfTwo(Count):
    def __str__(self) -> str:
        return f"a power of two {super().__str__()}"

    def __call__(self, value: object) -> int:
        if (count := super().__call__(value)).bit_count() != 1:
            raise ValueError(f"it must be {self}; got {count}.")
        return count


def _unless_read(name: str) -> Callable[[Any], str | None]:
    """Return the ``unused_when`` of a size key, which has an effect only if the point's family reads it."""

    def reason(point: Any) -> str | None:
        family = family_named(point.settings.codebook)
        if family is None:
            readers = [one.name for one in FAMILIES.parts.values() if name in one.reads]
            return f"codebook = {point.settings.codebook}, whose sizes are fixed. It is for {', '.join(readers)}"
        return None if name in family.reads else f"{family}, which reads {' and '.join(family.reads)}"

    return reason


def _size_key(name: str, default: int | None, read: Count, meaning: str) -> Key:
    return Key(default, read, meaning, section="codebook", analysis="reads", unused_when=_unless_read(name))


class FamilyKeys(Keyed):
    """The keys that size a family's codebook, and the users' powers, which apply to any codebook."""

    num_users: Key[int | None] = _size_key(
        "num_users",
        None,
        Count(1, 64),
        "The number of users J of a [family](codebooks.md#families). The default is 4 for `ofdma`, 2 for `noma` and "
        "`sdma`, and 6 for `generated`",
    )
    num_resources: Key[int | None] = _size_key(
        "num_resources", None, Count(1, 32), "The number of resources K of a `generated` codebook. The default is 4"
    )
    codebook_size: Key[int] = _size_key(
        "codebook_size", 4, _PowerOfTwo(2, 256), "The number of codewords M of each user in a family's codebook"
    )
    user_degree: Key[int] = _size_key(
        "user_degree", 2, Count(1, 8), "The number of resources on which each user of a `generated` codebook sends"
    )
    user_powers_db = Key[tuple[float, ...]](
        (),
        ListOf(Number(-100, 100, unit="dB")),
        "The power of each user's codewords, in any codebook. The mean energy over all users stays 1. For `noma`, it "
        "replaces the default powers",
        section="codebook",
        analysis="reads",
        unused_when=lambda point: (
            None
            if point.layout.num_private_blocks
            else f"alpha = {point.settings.alpha:g}, which has no private stream"
        ),
    )


SIZE_KEYS = (FamilyKeys.num_users, FamilyKeys.num_resources, FamilyKeys.codebook_size, FamilyKeys.user_degree)


class Family(Part, FamilyKeys, ABC):
    """Builds codewords from the keys of `FamilyKeys`.

    Attributes:
        reads: The names of the size keys that it reads.
    """

    role = "codebook"
    reads: ClassVar[tuple[str, ...]] = (FamilyKeys.num_users.name, FamilyKeys.codebook_size.name)

    @abstractmethod
    def codewords(self) -> np.ndarray:
        """Return the codewords [J, M, K], before ``user_powers_db`` scales them. Raise `ValueError` for bad sizes."""


FAMILIES: Registry[Family] = Registry(Family)  # type: ignore[type-abstract]


def family_named(name: object) -> Family | None:
    """Return the family with this name, or None if it names something else, such as a file."""
    return FAMILIES.parts.get(plain_name(name)) if isinstance(name, str) else None
