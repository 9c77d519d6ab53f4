"""The codebooks that are built from a few sizes, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy only inside their methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from .._support.keys import Key, Keyed
from .._support.parts import Part, Registry
from .._support.spelling import plain_name
from .._support.values import Count, ListOf, Number

if TYPE_CHECKING:
    import numpy as np

__all__ = ["FAMILIES", "SIZE_KEYS", "Family", "FamilyKeys", "family_named"]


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


@FAMILIES.register("ofdma")
class OFDMA(Family):
    """Orthogonal access: user j sends QAM on resource j alone, so K = J."""

    def codewords(self) -> np.ndarray:
        import numpy as np

        from .constellation import qam_points

        return np.eye(self.num_users or 4)[:, None] * qam_points(self.codebook_size)[:, None]


@FAMILIES.register("sdma")
class SDMA(Family):
    """Space-division access: all users send QAM on one resource with equal powers. Their channels separate them."""

    def codewords(self) -> np.ndarray:
        import numpy as np

        from .constellation import qam_points

        num_users = self.num_users or 2
        return np.tile(qam_points(self.codebook_size)[:, None], (num_users, 1, 1))


@FAMILIES.register("noma")
class NOMA(SDMA):
    """Power-domain non-orthogonal access: all users send QAM on one resource, with powers that make a regular sum.

    User j has the power L^(-2j), where L is the number of levels on the QAM's longer axis. The sums then have equally
    spaced levels on that axis. A square QAM has L² = M. BPSK and the rectangles, such as 4×2, have L² = 2M.
    """

    def codewords(self) -> np.ndarray:
        import numpy as np

        from .codewords import WIDEST_SPREAD_DB

        equal = super().codewords()
        if self.user_powers_db:
            return equal
        step = len(np.unique(equal.real)) ** 2
        if (spread := 10 * (len(equal) - 1) * np.log10(step)) > WIDEST_SPREAD_DB:
            raise ValueError(
                f"The default powers of {len(equal)} users with M = {self.codebook_size} span {spread:.0f} dB, and the "
                f"limit is {WIDEST_SPREAD_DB}. Lower num_users or codebook_size, or set user_powers_db."
            )
        return equal * step ** (-np.arange(len(equal))[:, None, None] / 2)


@FAMILIES.register("generated")
class Generated(Family):
    """An SCMA codebook of any size, from a mother constellation with a phase and a power on each edge of its graph."""

    reads = tuple(key.name for key in SIZE_KEYS)

    def codewords(self) -> np.ndarray:
        from .generator import scma_codewords

        num_users = self.num_users or 6
        num_resources = self.num_resources or 4
        degree = self.user_degree
        if degree > num_resources:
            raise ValueError(
                f"user_degree = {degree} is more than num_resources = {num_resources}. Lower user_degree, or raise "
                "num_resources."
            )
        if num_users * degree < num_resources:
            raise ValueError(
                f"{num_users} users with user_degree = {degree} leave some of the {num_resources} resources empty. "
                "Raise num_users or user_degree, or lower num_resources."
            )
        return scma_codewords(num_users, num_resources, self.codebook_size, degree)
