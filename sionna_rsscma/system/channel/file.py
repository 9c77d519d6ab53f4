"""Reads and checks the channels in a file.

A file holds the gains and the delays of paths, or taps at whole samples, or frequency responses. The last are kept as
their inverse FFT, so that all three are impulse responses.
"""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._support.files import MissingFileError
from ...codebook.files.arrays import Budget, read_variables
from .layouts import (
    KEY,
    PATHS,
    SUBCARRIERS,
    TAPS,
    check_layout,
    every_order,
    is_smooth,
    kind_in,
    read_axes,
    users_transmit,
)
from .profile import in_parts, is_unit_power, mean_power, rms_turn
from .variables import find_channel, last_word

MAX_BYTES = 2**30
SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
# No radio channel lasts this many seconds, but nearly every one lasts this many microseconds or nanoseconds.
_LONGEST_DELAY = 1e-3
_ENTRIES_AT_ONCE = 2**16
_FILES_KEPT = 2
NO_PREFIX_IN_RESPONSES = (
    "A frequency response does not tell which samples of the cyclic prefix are free of inter-symbol interference. "
    'Save the paths, or use cfo_correction = "pilots".'
)
_SIZES = ("num_draws", "num_users", "num_antennas", "num_tx_antennas", "num_paths", "num_steps")
# The name of a file, and the layout and the variable that the user states.
Source = tuple[str, str | None, str | None]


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
        layout, variable: What the user has stated in order to read it.
        read_variable, read_layout: The variable that was read, and the names of its axes that are longer than 1.
        is_response: Whether it holds frequency responses. ``num_paths`` then counts their subcarriers.
        is_unlabelled: Whether it was read as taps only because nothing says what it holds.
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
    layout: str | None = None
    variable: str | None = None
    read_variable: str = ""
    read_layout: str = ""
    is_response: bool = False
    is_unlabelled: bool = False

    @property
    def name(self) -> str:
        """The file's name without its folder, on any system."""
        return self.path.replace("\\", "/").rpartition("/")[2]

    @property
    def needs_scaling(self) -> bool:
        """Whether its mean power is so far from 1 that it is normalised by default."""
        return not is_unit_power(self.mean_power, 0.0)

    def __str__(self) -> str:
        last = SUBCARRIERS if self.is_response else TAPS if self.is_in_samples else PATHS
        return (
            f"{self.name} (draws: {self.num_draws}, users: {self.num_users}, receive antennas: {self.num_antennas}, "
            f"transmit antennas: {self.num_tx_antennas}, {last}: {self.num_paths}, time steps: {self.num_steps})"
        )

    @property
    def if_misread(self) -> str:
        """The advice that goes before any other if the file does not fit a link."""
        return f'Its axes were read as "{self.read_layout}". If they are others, name them with {KEY}.'

    def grid_misfit(self, fft_size: int) -> str | None:
        """Return why the file cannot serve a grid with this many subcarriers, if it cannot."""
        if self.is_response and self.num_paths != fft_size:
            return (
                f"{self} must have a gain for each of the grid's {fft_size} subcarriers. {self.if_misread} Paths need "
                f"their delays in the file. If the reading is right, set fft_size to {self.num_paths}."
            )
        if self.is_unlabelled and self.num_paths == fft_size:
            return f"{self.name} has as many columns as the grid has subcarriers. {_taps_or_not(self.read_layout)}"
        return None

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


def read_channel_file(
    path: str | os.PathLike[str], layout: str | None = None, variable: str | None = None
) -> ImpulseResponses:
    """Return the content of a channel file, or raise an error that names the fault and its fix."""
    path = Path(path).expanduser()
    try:
        axes = layout and check_layout(layout)
        content = _content(_variables_in(path), path, axes, variable)
    except ValueError as error:
        raise ValueError(f"Cannot read channels from {path}: {error}") from error
    return replace(content, summary=replace(content.summary, layout=layout, variable=variable))


def read_as_before(path: str, digest: str) -> ImpulseResponses:
    """Return a file's content in the reading with this digest, if there is one. Release 0.3.0 saved no layout."""
    workspace = _variables_in(Path(path))
    for layout in (None, *every_order()):
        with suppress(ValueError):
            content = _content(workspace, Path(path), layout, "h" if "h" in workspace else None)
            if content.summary.digest == digest:
                return content
    return read_channel_file(path)


def _variables_in(path: Path) -> dict[str, object]:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"its name must end in one of {', '.join(SUFFIXES)}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no channel file {path}.")
    return read_variables(path, Budget(MAX_BYTES, "Save fewer draws or paths, or use single precision."))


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
        content = read_channel_file(summary.path, summary.layout, summary.variable)
    except (OSError, ValueError) as error:
        raise MissingFileError(f"{error} Put the file back, or start a new run with another one.") from None
    if content.summary.digest != summary.digest:
        raise MissingFileError(f"The channel file {summary.path} has changed. Put it back, or start a new run.")
    return keep(content)


def _content(workspace: Mapping[str, object], path: Path, layout: str | None, variable: str | None) -> ImpulseResponses:
    name, stored, stored_delays = find_channel(workspace, variable)
    word = last_word(name)
    is_quadriga = word.startswith("coeff")
    if path.suffix.lower().startswith(".h") and not is_quadriga:  # Only MATLAB's programs reverse the axes in HDF5.
        stored, stored_delays = [one.T for one in stored], stored_delays and [one.T for one in stored_delays]
    chosen = layout or ("quadriga" if is_quadriga and stored_delays else None)
    if not chosen and word.startswith("channel") and stored[0].ndim in (4, 5):
        chosen = "deepmimo"
    stated_kind = kind_in(chosen, bool(stored_delays))
    kind = stated_kind or (PATHS if stored_delays else SUBCARRIERS if "freq" in word else TAPS)
    pieces = []
    for index, one in enumerate(stored):
        own_delays = stored_delays[index] if stored_delays and kind == PATHS else None
        is_one_response = len(stored) > 1 and one.squeeze().ndim < 2
        reading = read_axes(one, own_delays, chosen or (kind if is_one_response else None), kind)
        pieces.append(reading.arranged(one, own_delays))
    gains, delays = _joined(pieces, kind)
    gains = _finite(name, gains, delays)
    is_unlabelled = kind == TAPS and not stated_kind and PATHS not in (layout or "")
    if is_unlabelled and is_smooth(gains[:64, ..., 0].reshape(-1, gains.shape[4])):
        raise ValueError(f"{name} changes slowly along its columns. {_taps_or_not(reading.layout(TAPS))}")
    if kind == SUBCARRIERS:
        gains = np.fft.ifft(np.fft.ifftshift(gains, axes=4), axis=4)
    gains = np.ascontiguousarray(gains, np.result_type(gains, np.complex64))
    has_energy = (gains != 0).any(axis=5)
    if not has_energy.any():
        raise ValueError("all its gains are zero, so that nothing would be received.")
    # A path without a gain may have any delay: Sionna RT gives it -1, and DeepMIMO NaN.
    shared_axes = tuple(axis for axis, length in enumerate(delays.shape) if length == 1)
    delays = np.require(delays, np.result_type(delays, np.float32), ["C", "W"])
    np.copyto(delays, 0, where=~has_energy.any(axis=shared_axes, keepdims=True))
    if not np.isfinite(delays).all():
        raise ValueError("a path has a gain, but its delay is NaN or infinite. Correct or remove that draw.")
    if delays.min() < 0:
        raise ValueError(f"it has a negative delay, {delays.min():g}. Count the delays from the first path.")
    if kind == PATHS and delays.max() > _LONGEST_DELAY:
        raise ValueError(
            f"its delays reach {delays.max():g}, but they must be in seconds. Multiply nanoseconds by 1e-9 and "
            "microseconds by 1e-6. Save taps at whole samples as h."
        )
    parts = in_parts(gains[:, :, :, None], delays[:, :, :, None], step=1.0)
    power, error = mean_power(parts)
    summary = FileSummary(
        str(path.resolve()),
        _digest(gains, delays, kind),
        **dict(zip(_SIZES, gains.shape, strict=True)),
        num_silent=int(np.count_nonzero(~has_energy.any(axis=(2, 3, 4)))),
        max_delay=float(delays.max()),
        is_in_samples=kind != PATHS,
        users_transmit=users_transmit(stored[-1], reading),
        mean_power=power,
        power_error=error,
        turn=rms_turn(sum(part.change.sum() for part in parts) / sum(part.energy.sum() for part in parts))
        if gains.shape[-1] > 1
        else 0.0,
        layout=layout,
        read_variable=name,
        read_layout=reading.layout(kind),
        is_response=kind == SUBCARRIERS,
        is_unlabelled=is_unlabelled,
    )
    return ImpulseResponses(summary, gains, delays)


def _taps_or_not(layout: str) -> str:
    return (
        f'So it is ambiguous: it may hold taps, "{layout}", or frequency responses, '
        f'"{layout.replace(TAPS, SUBCARRIERS)}". Choose with {KEY}.'
    )


def _finite(name: str, gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the gains with zeros for the absent paths, whose delay is NaN. Raise `ValueError` for any other NaN."""
    if np.isfinite(gains).all():
        return gains
    gains = np.where(np.isnan(gains) & np.isnan(delays)[..., None], 0, gains)
    if len(draws := np.flatnonzero(~np.isfinite(gains).all(axis=(1, 2, 3, 4, 5)))):
        raise ValueError(f"{name} has a NaN or an infinity in draw {draws[0]}, from 0. Correct or remove that draw.")
    return gains


def _joined(pieces: list[tuple[np.ndarray, np.ndarray]], kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains and the delays of all the draws. Those with fewer paths are filled up with zeros."""
    if len(pieces) == 1:
        return pieces[0]
    most = max(gains.shape[4] for gains, _ in pieces)
    sizes = {(*gains.shape[1:4], gains.shape[5], kind == SUBCARRIERS and gains.shape[4]) for gains, _ in pieces}
    if len(sizes) > 1:
        raise ValueError("its channels differ in their users, antennas, subcarriers or steps. Save those that agree.")
    if sum(gains[..., 0, :].size for gains, _ in pieces) * most * 16 > MAX_BYTES:
        raise ValueError(f"filled up to {most} paths, it takes more than {MAX_BYTES // 2**20} MiB. Save fewer paths.")

    def filled(arrays: Iterator[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.pad(one, [(0, 0)] * 4 + [(0, most - one.shape[4]), (0, 0)]) for one in arrays])

    gains = filled(gains for gains, _ in pieces)
    if kind != PATHS:
        return gains, max((delays for _, delays in pieces), key=np.size)
    shared = np.broadcast_shapes(*(delays.shape[1:4] for _, delays in pieces))
    each = (np.broadcast_to(delays, (len(own), *shared, own.shape[4]))[..., None] for own, delays in pieces)
    return gains, filled(each)[..., 0]


def _digest(gains: np.ndarray, delays: np.ndarray, kind: str) -> str:
    form = kind if kind == SUBCARRIERS else kind == TAPS
    digest = hashlib.sha256(repr((gains.shape, delays.shape, form)).encode())
    for array, dtype in ((gains.ravel(), "<c16"), (delays.ravel(), "<f8")):
        for start in range(0, array.size, _ENTRIES_AT_ONCE):
            digest.update(array[start : start + _ENTRIES_AT_ONCE].astype(dtype).tobytes())
    return digest.hexdigest()[:24]
