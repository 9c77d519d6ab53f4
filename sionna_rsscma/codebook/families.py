"""The codebooks that have a name: the families, which are built from a few sizes, and the built-ins. Their settings."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from .._support.checks import Items, Real, Text, Whole
from .._support.settings import About, Group
from .._support.spelling import plain_name
from .codewords import WIDEST_SPREAD_DB, qam_points, with_powers
from .generator import even_graph, scma_codewords
from .mother import on_graph

SIZE_KEYS = ("num_users", "num_resources", "codebook_size", "user_degree")


def _power_of_two(size: int) -> int:
    if size.bit_count() != 1:
        raise ValueError(f"it must be a power of two; got {size}.")
    return size


def _unless_read(name: str, settings: "CodebookSettings") -> str | None:
    if (family := family_named(settings.codebook)) is None:
        readers = ", ".join(one.name for one in FAMILIES.values() if name in one.reads)
        return f"codebook = {settings.codebook}, whose sizes are fixed. It is for {readers}"
    return None if name in family.reads else f"codebook = {family.name}, which reads {' and '.join(family.reads)}"


def _size(name: str, meaning: str) -> About:
    return About(meaning, analysis="reads", unused_when=partial(_unless_read, name))


class CodebookSettings(Group):
    """The keys that together name a codebook. In a digest, the codebook's numbers take their place."""

    title = "Codebook"

    codebook: Annotated[Text, About("A [built-in codebook, a family or a file](codebooks.md)", analysis="reads")] = (
        "li2022"
    )
    codebook_variable: Annotated[
        Text | None, About("The variable to read, if the codebook's file holds several codebooks", analysis="reads")
    ] = None
    codebook_layout: Annotated[
        Text | None,
        About("The order of the codebook's axes, such as `KMJ`, if its zeros do not show it", analysis="reads"),
    ] = None
    num_users: Annotated[
        Whole | None,
        Field(ge=1, le=64),
        _size(
            "num_users",
            "The number of users J of a [family](codebooks.md#families). The default is 4 for `ofdma`, 2 for `noma` "
            "and `sdma`, and 6 for `generated`",
        ),
    ] = None
    num_resources: Annotated[
        Whole | None,
        Field(ge=1, le=32),
        _size("num_resources", "The number of resources K of a `generated` codebook. The default is 4"),
    ] = None
    codebook_size: Annotated[
        Whole,
        Field(ge=2, le=256),
        AfterValidator(_power_of_two),
        _size("codebook_size", "The number of codewords M of each user in a family's codebook. It is a power of two"),
    ] = 4
    user_degree: Annotated[
        Whole,
        Field(ge=1, le=8),
        _size("user_degree", "The number of resources on which each user of a `generated` codebook sends"),
    ] = 2
    user_powers_db: Annotated[
        Items[Annotated[Real, Field(ge=-100, le=100)]],
        About(
            "The power of each user's codewords, in any codebook. The mean energy over all users stays 1. For `noma`, "
            "it replaces the default powers",
            unit="dB",
            analysis="reads",
            unused_in=lambda link, frame: link.without_private_stream(frame),
        ),
    ] = ()


def _ofdma(sizes: CodebookSettings) -> np.ndarray:
    return np.eye(sizes.num_users or 4)[:, None] * qam_points(sizes.codebook_size)[:, None]


def _sdma(sizes: CodebookSettings) -> np.ndarray:
    return np.tile(qam_points(sizes.codebook_size)[:, None], (sizes.num_users or 2, 1, 1))


def _noma(sizes: CodebookSettings) -> np.ndarray:
    """Give user j the power L^(-2j), where L is the number of levels on the QAM's longer axis.

    The sums then have equally spaced levels on that axis. A square QAM has L² = M. BPSK and the rectangles, such as
    4×2, have L² = 2M.
    """
    equal = _sdma(sizes)
    if sizes.user_powers_db:
        return equal
    step = len(np.unique(equal.real)) ** 2
    if (spread := 10 * (len(equal) - 1) * np.log10(step)) > WIDEST_SPREAD_DB:
        raise ValueError(
            f"The default powers of {len(equal)} users with M = {sizes.codebook_size} span {spread:.0f} dB, and the "
            f"limit is {WIDEST_SPREAD_DB}. Lower num_users or codebook_size, or set user_powers_db."
        )
    return equal * step ** (-np.arange(len(equal))[:, None, None] / 2)


def _graph_sizes(sizes: CodebookSettings) -> tuple[int, int, int]:
    """Return J, K and the users' degree of a generated codebook."""
    num_users, num_resources, degree = sizes.num_users or 6, sizes.num_resources or 4, sizes.user_degree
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
    return num_users, num_resources, degree


def _generated(sizes: CodebookSettings) -> np.ndarray:
    num_users, num_resources, degree = _graph_sizes(sizes)
    return scma_codewords(num_users, num_resources, sizes.codebook_size, degree)


def generated_outline(sizes: CodebookSettings) -> np.ndarray:
    """Return plain QAM on the graph of a generated codebook. It meets the same limits, and needs no long search."""
    num_users, num_resources, degree = _graph_sizes(sizes)
    graph = np.eye(num_resources)[even_graph(num_users, num_resources, degree)].sum(axis=1).T
    return with_powers(on_graph(qam_points(sizes.codebook_size)[:, None], graph), sizes.user_powers_db)


class Family(NamedTuple):
    """A family of codebooks.

    Attributes:
        codewords: Returns the codewords [J, M, K], before ``user_powers_db`` scales them. Bad sizes raise `ValueError`.
        reads: The keys of the sizes that it reads.
    """

    name: str
    description: str
    codewords: Callable[[CodebookSettings], np.ndarray]
    reads: tuple[str, ...] = ("num_users", "codebook_size")


FAMILIES = {
    family.name: family
    for family in (
        Family("ofdma", "Orthogonal access: user j sends QAM on resource j alone, so K = J", _ofdma),
        Family(
            "noma",
            "Power-domain non-orthogonal access: all users send QAM on one resource, with powers that make a regular "
            "sum",
            _noma,
        ),
        Family(
            "sdma",
            "Space-division access: all users send QAM on one resource with equal powers. Their channels separate them",
            _sdma,
        ),
        Family(
            "generated",
            "An SCMA codebook of any size, from a mother constellation with a phase and a power on each edge of its "
            "graph",
            _generated,
            SIZE_KEYS,
        ),
    )
}


def family_named(name: object) -> Family | None:
    """Return the family with this name, or None if it names something else, such as a file."""
    return FAMILIES.get(plain_name(name)) if isinstance(name, str) else None


def _antipodal(users: list[dict[int, tuple[complex, complex]]]) -> np.ndarray:
    """Return codewords [J, M, K] from each user's ``resource: (p, q)``. There the user sends (p, q, -q, -p)."""
    codewords = np.zeros((len(users), 4, 4), complex)
    for user, entries in enumerate(users):
        for resource, (p, q) in entries.items():
            codewords[user, :, resource] = p, q, -q, -p
    return codewords


def _li2022() -> np.ndarray:
    """Li et al., "Design of Power-Imbalanced SCMA Codebook", 2022."""
    a = -0.2378 + 1.0684j
    b = -0.0684 + 0.3074j
    c = 0.6744 + 0.3794j
    d = 0.1941 + 0.1092j
    e = 0.9869
    f = 0.2840
    return _antipodal(
        [
            {1: (a, b), 3: (-f, e)},
            {0: (a, b), 2: (-f, e)},
            {0: (c, d), 1: (-d, c)},
            {2: (c, d), 3: (-d, c)},
            {0: (e, f), 3: (-b, a)},
            {1: (e, f), 2: (-b, a)},
        ]
    )


def _huawei() -> np.ndarray:
    """The codebook of the 1st 5G Algorithm Innovation Competition."""
    ab = (-0.1815 - 0.1318j, -0.6351 - 0.4615j)
    cd = (0.7851, -0.2243)
    ef = (-0.6351 + 0.4615j, 0.1815 - 0.1318j)
    gh = (0.1392 - 0.1759j, 0.4873 - 0.6156j)
    pr = (-0.0055 - 0.2242j, -0.0193 - 0.7848j)
    return _antipodal([{1: ab, 3: cd}, {0: cd, 2: ab}, {0: ef, 1: gh}, {2: cd, 3: pr}, {0: pr, 3: ef}, {1: cd, 2: gh}])


# The codebooks that ship with the package. All have 6 users on 4 resources, with M = 4.
BUILTIN_CODEBOOKS: dict[str, Callable[[], np.ndarray] | Path] = {
    "li2022": _li2022,
    "huawei": _huawei,
    # Each file records the config and the seed that made it.
    **{name: Path(__file__).with_name(f"{name}.cb") for name in ("designed-joint", "designed-liu2026")},
}
