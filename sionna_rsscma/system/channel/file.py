"""Reads and checks the impulse responses in a ``.npz`` or ``.mat`` file.

A file holds either the gains ``a`` and the delays ``tau`` of paths, or the taps ``h`` at whole samples. Its arrays may
lack some of Sionna's axes. They are read only if their shapes allow exactly one meaning for the axes that they have.
"""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ..._support.files import MissingFileError
from ...codebook.files.arrays import Budget, read_variables
from .profile import in_parts, mean_power, rms_turn

MAX_BYTES = 2**30
# No radio channel lasts this many seconds, but nearly every one lasts this many microseconds or nanoseconds.
_LONGEST_DELAY = 1e-3
_ENTRIES_AT_ONCE = 2**16
_FILES_KEPT = 2
_SIZES = ("num_draws", "num_users", "num_antennas", "num_tx_antennas", "num_paths", "num_steps")
_DRAW, _USER, _ANTENNA, _TX_ANTENNA, _PATH, _STEP = "draws", "users", "antennas", "transmit antennas", "paths", "steps"
# Sionna's axes of the gains, after the draws. The users are the receivers in a downlink, and else the transmitters.
_OF_GAINS = (_USER, _ANTENNA, _USER, _TX_ANTENNA, _PATH, _STEP)
_OF_DELAYS = (_DRAW, _USER, _USER, _PATH)
_OF_DELAYS_BY_ANTENNA = (_DRAW, *_OF_GAINS[:-1])
_ORDER = (_DRAW, _USER, _ANTENNA, _TX_ANTENNA, _PATH, _STEP)
# From this many axes on, an array has kept its inner axes of length 1. MATLAB drops only the last ones.
_SPELLED_OUT = 5
_USUAL_PATHS = 64
ALL_AXES = (
    "Save a as [draws, num_rx, num_rx_ant, num_tx, num_tx_ant, paths, time steps], and tau as [draws, num_rx, num_tx, "
    "paths]."
)
# The role and the length of each axis that is longer than 1, in the array's order.
Axes = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class FileSummary:
    """What a config and a result folder need to know about a channel file.

    Attributes:
        path: The absolute path from which it was read.
        digest: A digest of its numbers. It does not depend on the file's name or format.
        num_users: 1 if the file holds one link, and else the number of users in each draw.
        num_silent: The number of links in it that have no energy.
        is_in_samples: Whether the delays are in samples. If not, they are in seconds.
        users_transmit: Whether the file lists its users as transmitters.
        num_antennas, num_tx_antennas: The number of antennas at each receiver, and at each transmitter.
        mean_power, power_error: The mean power of its links, and the standard error of that as a sample of more draws.
        turn: The RMS angle by which its paths turn from one time step to the next.
    """

    path: str
    digest: str
    num_draws: int
    num_users: int
    num_antennas: int
    num_paths: int
    num_steps: int
    num_silent: int
    max_delay: float
    is_in_samples: bool
    users_transmit: bool
    num_tx_antennas: int = 1
    mean_power: float = 1.0
    power_error: float = 0.0
    turn: float = 0.0

    @property
    def name(self) -> str:
        """The file's name without its folder, on any system."""
        return self.path.replace("\\", "/").rpartition("/")[2]

    def __str__(self) -> str:
        return (
            f"{self.name} (draws: {self.num_draws}, users: {self.num_users}, receive antennas: {self.num_antennas}, "
            f"transmit antennas: {self.num_tx_antennas}, paths: {self.num_paths}, time steps: {self.num_steps})"
        )

    def silence_warning(self) -> str | None:
        """Return a warning if some links have no path at all, as a ray tracer's positions without coverage do."""
        if not self.num_silent:
            return None
        return (
            f"{self.num_silent} of the {self.num_draws * self.num_users} links in {self.name} have no energy, so half "
            "of their bits are wrong at any SNR. Remove them from the file, unless they should count."
        )


@dataclass(frozen=True, eq=False)
class ImpulseResponses:
    """The content of a channel file.

    Attributes:
        gains: [draws, users, receive antennas, transmit antennas, paths, time steps].
        delays: The first five of these axes, in the unit that the summary names. All but the paths may have length 1.
    """

    summary: FileSummary
    gains: np.ndarray
    delays: np.ndarray


_kept: OrderedDict[str, ImpulseResponses] = OrderedDict()


def read_channel_file(path: str | os.PathLike[str]) -> ImpulseResponses:
    """Return the content of a channel file, or raise an error that names the fault and its fix."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"The channel file {path} must end in .npz or .mat, and hold a and tau, or h.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no channel file {path}.")
    try:
        budget = Budget(MAX_BYTES, "Save fewer draws or paths, or use single precision.")
        return _content(read_variables(path, budget), str(path.resolve()))
    except ValueError as error:
        raise ValueError(f"Cannot read channels from {path}: {error}") from error


def keep(content: ImpulseResponses) -> ImpulseResponses:
    """Hold this content in memory, so that `content_of` finds it without the file. Return it."""
    _kept[content.summary.digest] = content
    _kept.move_to_end(content.summary.digest)
    while len(_kept) > _FILES_KEPT:
        _kept.popitem(last=False)
    return content


def content_of(summary: FileSummary) -> ImpulseResponses:
    """Return the content that has this summary, or raise `MissingFileError` if its file is gone or has changed."""
    if (content := _kept.get(summary.digest)) is not None:
        return content
    try:
        content = read_channel_file(summary.path)
    except (OSError, ValueError) as error:
        raise MissingFileError(f"{error} Put the file back, or start a new run with another one.") from None
    if content.summary.digest != summary.digest:
        raise MissingFileError(f"The channel file {summary.path} has changed. Put it back, or start a new run.")
    return keep(content)


def _content(variables: dict[str, object], path: str) -> ImpulseResponses:
    has_taps, has_paths = "h" in variables, {"a", "tau"} <= variables.keys()
    if has_taps == has_paths:
        raise ValueError(
            "it must hold either the gains a and the delays tau, or the taps h, but it holds "
            f"{', '.join(list(variables)[:20]) or 'nothing'}."
        )
    stored = _numbers(variables, "h" if has_taps else "a", "iufc")
    gains, delays = arrange_taps(stored) if has_taps else arrange_paths(stored, _numbers(variables, "tau", "iuf"))
    gains = np.ascontiguousarray(gains, np.result_type(gains, np.complex64))
    has_energy = (gains != 0).any(axis=5)
    if not has_energy.any():
        raise ValueError("all its gains are zero, so that nothing would be received.")
    # Sionna RT fills up with paths that have no gain and the delay -1.
    shared_axes = tuple(axis for axis, length in enumerate(delays.shape) if length == 1)
    delays = np.require(delays, np.result_type(delays, np.float32), ["C", "W"])
    np.copyto(delays, 0, where=~has_energy.any(axis=shared_axes, keepdims=True))
    if delays.min() < 0:
        raise ValueError(f"tau has a negative delay, {delays.min():g}. Count the delays from the first path.")
    if has_paths and delays.max() > _LONGEST_DELAY:
        raise ValueError(
            f"tau reaches {delays.max():g}, but delays must be in seconds. Multiply nanoseconds by 1e-9 and "
            "microseconds by 1e-6. Save taps at whole samples as h."
        )
    parts = in_parts(gains[:, :, :, None], delays[:, :, :, None], step=1.0)
    power, error = mean_power(parts)
    summary = FileSummary(
        path,
        _digest(gains, delays, has_taps),
        **dict(zip(_SIZES, gains.shape, strict=True)),
        num_silent=int(np.count_nonzero(~has_energy.any(axis=(2, 3, 4)))),
        max_delay=float(delays.max()),
        is_in_samples=has_taps,
        users_transmit=users_transmit(stored),
        mean_power=power,
        power_error=error,
        turn=rms_turn(sum(part.change.sum() for part in parts) / sum(part.energy.sum() for part in parts))
        if gains.shape[-1] > 1
        else 0.0,
    )
    return ImpulseResponses(summary, gains, delays)


def _numbers(variables: dict[str, object], name: str, kinds: str) -> np.ndarray:
    array = variables[name]
    if not isinstance(array, np.ndarray) or array.dtype.kind not in kinds or not array.size:
        raise ValueError(
            f"{name} must be one array of {'numbers' if 'c' in kinds else 'real numbers'}, and not empty. If the draws "
            "have different numbers of paths, fill them up with paths whose gain is zero."
        )
    if not (is_finite := np.isfinite(array)).all():
        place = [int(index) for index in np.unravel_index(np.argmin(is_finite), array.shape)]
        raise ValueError(f"{name} has a NaN or an infinity at the index {place}, from 0. Correct or remove that draw.")
    return array


def _digest(gains: np.ndarray, delays: np.ndarray, is_in_samples: bool) -> str:
    digest = hashlib.sha256(repr((gains.shape, delays.shape, is_in_samples)).encode())
    for array, dtype in ((gains.ravel(), "<c16"), (delays.ravel(), "<f8")):
        for start in range(0, array.size, _ENTRIES_AT_ONCE):
            digest.update(array[start : start + _ENTRIES_AT_ONCE].astype(dtype).tobytes())
    return digest.hexdigest()[:24]


def arrange_paths(a: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains as [draws, users, antennas, transmit antennas, paths, steps], and the delays without the steps.

    An axis of the delays has the length 1 if they are shared along it. The function raises `ValueError` unless exactly
    one reading fits both shapes.
    """
    shapes = f"a has the shape {list(a.shape)} and tau {list(tau.shape)}"
    if a.ndim < 2:
        a = a.reshape((1, -1) if np.ptp(tau) else (-1, 1))
    fitting = list(_readings(a.shape, tau.shape))
    if not fitting:
        raise ValueError(f"{shapes}, and these axes do not fit together. {ALL_AXES}")
    options = dict(fitting)
    if a.ndim >= _SPELLED_OUT and (literal := _long(a.shape, (_DRAW, *_OF_GAINS))) in options:
        options = {literal: options[literal]}
    # An axis of antennas that could be either end's is the receiver's.
    options = {gains: delays for gains, delays in options.items() if _TX_ANTENNA not in dict(gains)} or options
    options = {gains: delays for gains, delays in options.items() if _PATH in dict(gains)} or options
    if len(options) > 1:
        listing = " or ".join(" × ".join(f"{length} {role}" for role, length in axes) for axes in options)
        raise ValueError(f"{shapes}, so the axes are ambiguous: they may be {listing}. {ALL_AXES}")
    [(gain_axes, delay_axes)] = options.items()
    gains, delays = _arranged(a, gain_axes), _arranged(tau, delay_axes)[..., 0]
    if a.ndim < _SPELLED_OUT:
        _check_not_swapped(len(gains), gains.shape[4], shapes)
        if delays.shape[4] > 1 and not np.ptp(delays, axis=4).any():
            raise ValueError(f"{shapes}. Read as paths, the last axis of tau has one delay for all. {ALL_AXES}")
    return gains, delays


def arrange_taps(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return taps [draws, taps] or [draws, users, taps] in the form of `arrange_paths`, with delays in samples."""
    shape = f"h has the shape {list(h.shape)}"
    if h.ndim > 3:
        raise ValueError(f"{shape}, but its axes must be [draws, taps] or [draws, users, taps].")
    h = np.atleast_2d(h)
    _check_not_swapped(len(h), h.shape[-1], shape)
    return h.reshape(len(h), -1, 1, 1, h.shape[-1], 1), np.arange(h.shape[-1], dtype=float).reshape(1, 1, 1, 1, -1)


def users_transmit(a: np.ndarray) -> bool:
    """Return whether these gains have their users on Sionna's axis of the transmitters."""
    return a.ndim >= _SPELLED_OUT and a.shape[1] == 1 < a.shape[3]


def _check_not_swapped(num_draws: int, num_paths: int, shapes: str) -> None:
    if num_paths > max(num_draws, _USUAL_PATHS):
        raise ValueError(
            f"{shapes}, which means {num_draws} draws of {num_paths} paths. The axes are probably swapped, because the "
            f"first must count the draws. If they are right, spell them out. {ALL_AXES}"
        )


def _long(shape: tuple[int, ...], roles: tuple[str, ...]) -> Axes:
    return tuple((role, length) for role, length in zip(roles, shape, strict=False) if length > 1)


def _assignments(shape: tuple[int, ...], roles: tuple[str, ...]) -> Iterator[Axes]:
    for chosen in combinations(roles, len(shape)):
        if len(dict(axes := _long(shape, chosen))) == len(axes):
            yield axes


def _readings(of_gains: tuple[int, ...], of_delays: tuple[int, ...]) -> Iterator[tuple[Axes, Axes]]:
    """Yield the roles of the axes of both arrays, in each way in which they agree."""
    delay_options = list(_assignments(of_delays, _OF_DELAYS_BY_ANTENNA if len(of_delays) > 4 else _OF_DELAYS))
    if len(of_delays) == 2 and of_delays[1] == 1:  # MATLAB may store one list of delays as a column.
        delay_options.append(_long(of_delays, (_PATH,)))
    for rest in _assignments(of_gains[1:], _OF_GAINS):
        gains = (*_long(of_gains, (_DRAW,)), *rest)
        for delays in delay_options:
            # One list of delays may serve all draws and users. Delays for each draw must be given for each user too.
            may_share = _DRAW not in dict(delays) or len(of_gains) == 7
            needed = {_PATH} if may_share else {_PATH, _USER}
            if set(delays) <= set(gains) and needed & dict(gains).keys() <= dict(delays).keys():
                yield gains, delays


def _arranged(array: np.ndarray, axes: Axes) -> np.ndarray:
    roles = [role for role, _ in axes]
    in_order = array.squeeze().transpose([roles.index(role) for role in _ORDER if role in roles])
    return in_order.reshape([dict(axes).get(role, 1) for role in _ORDER])
