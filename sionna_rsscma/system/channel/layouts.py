"""What the axes of a channel's arrays mean: as a layout states it, or in the one way that their shapes allow.

Where the shapes allow two readings, neither is taken, and the error names the layout of each.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..._support.spelling import choice, plain_name, to_items

DRAWS, USERS, RX, TX, PATHS, STEPS, PARTS = "draws", "users", "rx_antennas", "tx_antennas", "paths", "steps", "parts"
TAPS, SUBCARRIERS = "taps", "subcarriers"
_ORDER = (DRAWS, USERS, RX, TX, PATHS, STEPS, PARTS)
Roles = tuple[str, ...]
# The role and the length of each axis that is longer than 1, in the array's order.
Axes = tuple[tuple[str, int], ...]


class _Program(NamedTuple):
    """The axes that a program gives to its paths' gains, to their delays, and to its taps or frequency responses."""

    gains: Roles
    delays: tuple[Roles, ...]
    sampled: Roles


# In Sionna, the users are the receivers of a downlink, or the transmitters of an uplink.
_SIONNA = (DRAWS, USERS, RX, USERS, TX, PATHS)
_RT = (DRAWS, RX, USERS, TX, PATHS)
_DEEPMIMO, _QUADRIGA = (DRAWS, RX, TX, PATHS, STEPS), (RX, TX, PATHS, DRAWS)
_PROGRAMS = {
    "sionna": _Program((*_SIONNA, STEPS), ((DRAWS, USERS, USERS, PATHS), _SIONNA), (*_SIONNA[:-1], STEPS, PATHS)),
    "sionna-rt": _Program((*_RT, STEPS), ((DRAWS, USERS, PATHS), _RT), (*_RT[:-1], STEPS, PATHS)),
    "deepmimo": _Program(_DEEPMIMO, ((DRAWS, PATHS),), _DEEPMIMO),
    "quadriga": _Program(_QUADRIGA, ((PATHS, DRAWS), _QUADRIGA), _QUADRIGA),
}
# Without their delays, the arrays of these programs are frequency responses.
_GIVE_RESPONSES = ("deepmimo", "quadriga")
# From this many axes on, an array has kept its inner axes of length 1. MATLAB drops only the last ones.
_SPELLED_OUT = 5
_USUAL_PATHS = 64
KEY = "channel_layout (layout= in Python)"


class Reading(NamedTuple):
    """One meaning for the axes of the gains, and for those of the delays."""

    gains: Axes
    delays: Axes = ()

    def layout(self, last: str = PATHS) -> str:
        """Return the layout that chooses it. ``last`` is the name of the axis of the paths."""
        return ",".join(last if role == PATHS else role for role, _ in self.gains) or last

    def arranged(self, gains: np.ndarray, delays: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains as [draws, users, rx_antennas, tx_antennas, paths, steps], and the delays without the steps.

        An axis of the delays has the length 1 if they are shared along it. Without any, they count the taps.
        """
        parts = _arranged(gains, self.gains)
        gains = parts[..., 0] if parts.shape[-1] == 1 else parts[..., 0] + 1j * parts[..., 1]
        if delays is None:
            return gains, np.arange(gains.shape[4], dtype=float).reshape(1, 1, 1, 1, -1)
        return gains, _arranged(delays, self.delays)[..., 0, 0]


def check_layout(layout: object) -> str:
    """Return a program's name, or the names of some axes with commas between them, in the standard spelling."""
    items = [plain_name(item).replace(" ", "_") for item in to_items(layout)] or [""]
    options = (*_ORDER, TAPS, SUBCARRIERS, *(_PROGRAMS if len(items) < 2 else ()))
    names = [choice(f"each name in {KEY}", RX if item == "antennas" else item, options) for item in items]
    if len(set(_roles(names))) < len(names):
        raise ValueError(f"{KEY} must name each axis once, and only one of paths, taps and subcarriers.")
    return ",".join(names)


def kind_in(layout: str | None, has_delays: bool) -> str | None:
    """Return whether a layout says that the gains are `TAPS` or `SUBCARRIERS`, or None if it leaves that open."""
    if layout in _GIVE_RESPONSES and not has_delays:
        return SUBCARRIERS
    return next((kind for kind in (TAPS, SUBCARRIERS) if kind in (layout or "").split(",")), None)


def read_axes(gains: np.ndarray, delays: np.ndarray | None, layout: str | None, kind: str) -> Reading:
    """Return the one reading of these arrays, or raise `ValueError`. ``kind`` is `PATHS`, `TAPS` or `SUBCARRIERS`."""
    shapes = f"the gains have the shape {list(gains.shape)}"
    shapes += "" if delays is None else f" and the delays {list(delays.shape)}"
    found = list(dict.fromkeys(_stated(gains, delays, layout) if layout else _inferred(gains, delays, kind)))
    if len(found) == 1:
        return found[0]
    if not found:
        raise ValueError(
            f"{shapes}, which do not fit {f'the layout {layout}' if layout else 'any known layout'}. Set {KEY} "
            f"to one of {', '.join(_PROGRAMS)}, or name the axes of the gains in their order, from "
            f"{', '.join((*_ORDER, TAPS, SUBCARRIERS))}. The delays must have some of those axes, in the same order."
        )
    layouts = list(dict.fromkeys(reading.layout(kind) for reading in found))
    if len(layouts) == 1:
        raise ValueError(f"{shapes}, so the axes of the delays are ambiguous. Give them all the axes of the gains.")
    if kind == TAPS and gains.ndim > 3:
        layouts += [layout.replace(TAPS, SUBCARRIERS) for layout in layouts]
    listing = " or ".join(f'"{layout}"' for layout in layouts)
    raise ValueError(f"{shapes}, so the axes are ambiguous: they may be {listing}. Choose with {KEY}.")


def users_transmit(gains: np.ndarray, reading: Reading) -> bool:
    """Return whether the users stand on the axis of the transmitters of Sionna, or of Sionna RT."""
    num_users = dict(reading.gains).get(USERS, 1)
    shape = gains.shape[1:] if dict(reading.gains[:1]).get(PARTS) else gains.shape
    return num_users > 1 and len(shape) >= _SPELLED_OUT and shape[1] != num_users


def every_order() -> Iterator[str]:
    """Yield each layout that has its axes in Sionna's order."""
    for count in range(1, len(_ORDER)):
        yield from map(",".join, combinations(_ORDER[:-1], count))


def _stated(gains: np.ndarray, delays: np.ndarray | None, layout: str) -> Iterable[Reading]:
    if layout in _PROGRAMS:
        return _of_programs([layout], gains, delays)
    roles = _roles(layout.split(","))
    axes = _long(gains.shape if gains.squeeze().ndim != len(roles) else gains.squeeze().shape, roles)
    if axes is None or dict(axes).get(PARTS, 2) != 2:
        return []
    if delays is None:
        return [Reading(axes)]
    named = tuple(role for role in roles if role not in (STEPS, PARTS))
    full = _long(delays.shape, named) if delays.ndim == len(named) else None
    if full is not None and _agree(axes, full, may_share=True):
        return [Reading(axes, full)]
    fitting = [one for one in _assignments(delays.squeeze().shape, named) if _agree(axes, one, may_share=True)]
    # Delays seldom differ between the antennas.
    return (Reading(axes, one) for one in [one for one in fitting if not {RX, TX} & dict(one).keys()] or fitting)


def _inferred(gains: np.ndarray, delays: np.ndarray | None, kind: str) -> list[Reading]:
    is_spelled_out = gains.ndim >= (_SPELLED_OUT if delays is not None else len(_PROGRAMS["sionna-rt"].sampled))
    spelled_out = _of_programs(["sionna", "sionna-rt"], gains, delays) if is_spelled_out else []
    if delays is None:
        found = spelled_out or [
            Reading(parts(axes)) for shape, parts in _with_parts(gains) for axes in _sampled(shape, gains, kind)
        ]
        return found if gains.squeeze().ndim < 2 else _with_paths(found)
    if spelled_out:
        return _with_paths(spelled_out)
    if gains.ndim < 3 and gains.size == delays.size == max(gains.shape, default=1) > 1:
        steps = np.diff(delays.ravel())
        is_one_draw = gains.shape[-1] > 1 or (gains.size <= _USUAL_PATHS and (steps > 0).all())
        roles = [DRAWS] if not steps.any() else [PATHS] if is_one_draw else [PATHS, DRAWS]
        return [Reading(((role, gains.size),), ((role, gains.size),)) for role in roles]
    found = _with_paths([one for shape, parts in _with_parts(gains) for one in _squeezed(shape, delays.shape, parts)])
    if gains.ndim > 3:
        of_deepmimo = list(_stated(gains, delays, "deepmimo"))
        # No other program marks an absent path with NaN.
        found = of_deepmimo if of_deepmimo and np.isnan(delays).any() else found + of_deepmimo
    if gains.ndim == 2 and found and (_seems_swapped(gains.shape) or not np.ptp(delays, axis=-1).any()):
        found += _stated(gains, delays, f"{PATHS},{DRAWS}")
    return found


def _sampled(shape: tuple[int, ...], gains: np.ndarray, kind: str) -> Iterator[Axes]:
    """Yield the readings of taps or frequency responses that lack some of Sionna's axes."""
    usual = {0: (), 1: (PATHS,), 2: (DRAWS, PATHS), 3: (DRAWS, USERS, PATHS), 4: _DEEPMIMO[:4]}
    options = [usual[len(shape)]] if len(shape) in usual else []
    if len(shape) == 2 and shape[1] == 1:
        # Draws keep their power from the first to the last, and an impulse response does not.
        powers = [np.mean(np.abs(part) ** 2) for part in np.array_split(gains.ravel(), min(4, gains.size))]
        may_be_one = shape[0] <= _USUAL_PATHS or min(powers) < max(powers) / 4 or is_smooth(gains.reshape(1, -1))
        options = [(PATHS,)] if kind == SUBCARRIERS else [*options, (PATHS,)] if may_be_one else options
    elif kind == TAPS and len(shape) == 4:
        options.append(_QUADRIGA)
    elif kind == TAPS and shape and _seems_swapped((1, *shape)[-2:] if len(shape) < 3 else shape):
        options += [tuple({DRAWS: PATHS, PATHS: DRAWS}.get(role, role) for role in roles) for roles in options]
    return (axes for roles in options if (axes := _long(shape, roles)) is not None)


def is_smooth(rows: np.ndarray) -> bool:
    """Return whether these long rows change slowly and keep their power to the end, as frequency responses do."""
    energy = np.sum(np.abs(rows) ** 2, axis=0)
    is_slow = abs(np.sum(rows[:, 1:] * rows[:, :-1].conj())) > 0.7 * energy.sum()
    return len(energy) >= 16 and is_slow and energy[-len(energy) // 4 :].sum() > 0.05 * energy.sum()


def _seems_swapped(shape: tuple[int, ...]) -> bool:
    return shape[-1] > max(shape[0], _USUAL_PATHS)


def _with_paths(readings: list[Reading]) -> list[Reading]:
    """Leave out the readings with a single path, if there are others."""
    return [one for one in readings if PATHS in dict(one.gains)] or readings


class _Parts(NamedTuple):
    """Puts the axis of the real and imaginary parts before or after the other axes, or nowhere."""

    before: Axes = ()
    after: Axes = ()

    def __call__(self, axes: Axes) -> Axes:
        return (*self.before, *axes, *self.after)


def _with_parts(gains: np.ndarray) -> Iterator[tuple[tuple[int, ...], _Parts]]:
    """Yield the array's shape, and its shape without any outer axis that may hold real and imaginary parts."""
    yield gains.shape, _Parts()
    if gains.dtype.kind != "c" and (gains.size > 2 or gains.ndim > 2):
        if gains.shape[0] == 2:
            yield gains.shape[1:], _Parts(before=((PARTS, 2),))
        if gains.shape[-1] == 2:
            yield gains.shape[:-1], _Parts(after=((PARTS, 2),))


def _of_programs(names: list[str], gains: np.ndarray, delays: np.ndarray | None) -> list[Reading]:
    """Return the readings as these programs' arrays, which lack the fewest of their last axes."""
    found: dict[int, list[Reading]] = defaultdict(list)
    for program, (shape, parts) in product(map(_PROGRAMS.__getitem__, names), _with_parts(gains)):
        of_gains = program.sampled if delays is None else program.gains
        if parts.after or len(shape) > len(of_gains) or (axes := _long(shape, of_gains)) is None:
            continue
        if program is _PROGRAMS["sionna-rt"] and gains.dtype.kind != "c" and shape[:1] == (2,) and not parts.before:
            continue  # Its gains are complex, so these are their parts.
        if delays is None:
            found[len(of_gains) - len(shape)].append(Reading(parts(axes)))
            continue
        draws = dict(axes).get(DRAWS)
        for roles in program.delays:
            own = _long(delays.shape, roles) if delays.ndim <= len(roles) else None
            # Only Sionna's arrays are put together by hand, and may have one list of delays for all.
            may_share = program is _PROGRAMS["sionna"]
            if own is not None and _agree(axes, own, may_share) and (may_share or dict(own).get(DRAWS) == draws):
                found[len(of_gains) - len(shape) + len(roles) - delays.ndim].append(Reading(parts(axes), own))
    return found[min(found, default=0)]


def _squeezed(of_gains: tuple[int, ...], of_delays: tuple[int, ...], parts: _Parts) -> Iterator[Reading]:
    """Yield each way in which both arrays can be Sionna's, with some axes of length 1 left out."""
    sionna = _PROGRAMS["sionna"]
    delay_options = list(_assignments(of_delays, sionna.delays[len(of_delays) > 4]))
    if len(of_delays) == 2 and of_delays[1] == 1 < of_delays[0]:  # MATLAB may store one list of delays as a column.
        delay_options.append(((PATHS, of_delays[0]),))
    for rest in _assignments(of_gains[1:], sionna.gains[1:]):
        axes = (*(_long(of_gains[:1], (DRAWS,)) or ()), *rest)
        yield from (Reading(parts(axes), own) for own in delay_options if _agree(axes, own, len(of_gains) == 7))


def _agree(gains: Axes, delays: Axes, may_share: bool) -> bool:
    """Return whether delays fit gains. Unless they ``may_share``, those of each draw must also be of each user."""
    needed = {PATHS} if may_share or DRAWS not in dict(delays) else {PATHS, USERS}
    return set(delays) <= set(gains) and needed & dict(gains).keys() <= dict(delays).keys()


def _roles(names: Iterable[str]) -> Roles:
    return tuple(PATHS if name in (TAPS, SUBCARRIERS) else name for name in names)


def _long(shape: tuple[int, ...], roles: Roles) -> Axes | None:
    """Return the axes that are longer than 1, or None if one of them gets no role, or the same role as another."""
    axes = tuple((role, length) for role, length in zip(roles, shape, strict=False) if length > 1)
    return axes if len(dict(axes)) == sum(length > 1 for length in shape) else None


def _assignments(shape: tuple[int, ...], roles: Roles) -> Iterator[Axes]:
    return (axes for chosen in combinations(roles, len(shape)) if (axes := _long(shape, chosen)) is not None)


def _arranged(array: np.ndarray, axes: Axes) -> np.ndarray:
    roles = [role for role, _ in axes]
    in_order = array.squeeze().transpose([roles.index(role) for role in _ORDER if role in roles])
    return in_order.reshape([dict(axes).get(role, 1) for role in _ORDER])
