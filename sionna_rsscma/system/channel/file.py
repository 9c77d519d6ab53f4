"""Reads and checks the impulse responses in a ``.npz`` or ``.mat`` file."""

import hashlib
import os
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.files import MissingFileError
from ..codebook.files import read_variables
from ..codebook.files.budget import Budget
from .channel_profile import in_parts, mean_power, rms_turn
from .file_axes import arrange_paths, arrange_taps, users_transmit

MAX_BYTES = 2**30
# No radio channel lasts this many seconds, but nearly every one lasts this many microseconds or nanoseconds.
_LONGEST_DELAY = 1e-3
_ENTRIES_AT_ONCE = 2**16
_FILES_KEPT = 2
_SIZES = ("num_draws", "num_users", "num_antennas", "num_tx_antennas", "num_paths", "num_steps")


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


def _content(variables: dict[str, Any], path: str) -> ImpulseResponses:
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


def _numbers(variables: dict[str, Any], name: str, kinds: str) -> np.ndarray:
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
