"""The codebooks that ship with the package. All have 6 users on 4 resources, with M = 4."""

from collections.abc import Callable
from pathlib import Path

import numpy as np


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


BUILTIN_CODEBOOKS: dict[str, Callable[[], np.ndarray] | Path] = {
    "li2022": _li2022,
    "huawei": _huawei,
    # Each file records the config and the seed that made it.
    **{name: Path(__file__).with_name(f"{name}.cb") for name in ("designed-joint", "designed-liu2026")},
}
