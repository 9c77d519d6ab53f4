"""What a design needs: the size of its batches, and a config and output files that are checked before any work."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...system.settings import CODEBOOK_KEYS
from ..config.config import Config
from ..errors import ConfigError
from ..methods.simulation.batches import batch_frames
from ..point import Point
from ..results.folder import CSV, RUN, STATE
from ..results.table import PLOT_FILES

# Many small steps beat a few large ones.
_PART_OF_A_BATCH = 4
_BLOCKS = 128
_FEWEST_BLOCKS = 32
_USUAL_LIKELIHOODS = 512
# The memory that the gradient needs for each likelihood in each iteration.
_BYTES_EACH = 24
_SUFFIXES = (".mat", ".npz", ".cb")
_MOST_BYTES = 2**32


def training_sizes(point: Point) -> tuple[int, int]:
    """Return the frames in a batch, and how many frames' worth of blocks are sampled from it. 0 means all blocks."""
    layout, settings = point.layout, point.settings
    blocks = _BLOCKS if _likelihoods(point) <= _USUAL_LIKELIHOODS else _FEWEST_BLOCKS
    frames = max(1, batch_frames(point) // _PART_OF_A_BATCH)
    rows = -(-blocks // layout.num_blocks)
    # A decoder ties a frame's blocks together, as an equaliser does and a plugin may.
    if settings.plugin("receiver") or settings.equalizes or (point.code.is_coded and settings.receiver == "soft-sic"):
        return min(frames, _PART_OF_A_BATCH * rows), 0
    return frames, rows if rows < frames else 0


def _gradient_bytes(point: Point) -> int:
    """Estimate the memory that the gradient of one batch takes."""
    frames, rows = training_sizes(point)
    book = point.codebook
    iterations = 1 if point.settings.why_not_read("num_iter") else point.settings.num_iter
    kept = book.num_resources * (iterations * point.detector.table_size(detects_common=False) + 2 * _likelihoods(point))
    return (rows or frames) * point.layout.num_blocks * point.num_rx * kept * _BYTES_EACH


def _likelihoods(point: Point) -> int:
    return point.detector.table_size(point.settings.detects_common(point.layout))


def check_config(config: Config) -> None:
    """Raise `ConfigError` with every reason why this config's link cannot be trained."""
    if problems := list(_problems(config)):
        raise ConfigError(*problems)


def _problems(config: Config) -> Iterator[str]:
    points = config.points
    if config.target:
        yield "target: a design lowers the error rate at the config's points, and looks for no crossing. Leave it out."
    for key in config.sweep.keys() & {"power", "max_bits", "rel_error", *CODEBOOK_KEYS}:
        yield f"{key}: a design takes one value of it, and it is swept. Fix it, as with --set {key}=VALUE."
    if len({point.codebook for point in points}) > 1 and "codebook" not in config.sweep:
        yield "codebook: a design has one start, but the cases have several. Choose it with --set codebook=NAME."
    if not any(point.layout.num_private_blocks for point in points):
        yield (
            f"alpha: at {points[0].settings.alpha:g} no block carries a codeword, so none can be trained. Lower alpha."
        )
    for point in points:
        if point.settings.predicts:
            yield f'method: {point.settings.method} runs no link to train through. Use "simulation".'
        elif point.has_random_trials:
            yield "A design trains on single frames in which all users send. Leave harq and activity out."
        elif point.code.is_coded and point.settings.code != "ldpc":
            yield f'code: no gradient passes the decoder of {point.settings.code}. Design with code = "ldpc".'
        elif point.settings.stop_on == "common" and not point.layout.num_joint_blocks:
            yield "stop_on: without joint blocks, the codebook has no effect on the common stream. Leave stop_on out."
        elif (size := _gradient_bytes(point)) > _MOST_BYTES:
            yield (
                f"The gradient of one frame would take about {size / 2**30:.0f} GiB, and the limit is 4. Design on a "
                "smaller frame, with a lower fft_size or num_ofdm_symbols, or with a lower num_iter."
            )


def picture_paths(file: Path) -> tuple[Path, Path]:
    """Return the paths of the constellations and of the training curve, beside a design's file."""
    return file.with_name(f"{file.stem}-constellations.png"), file.with_name(f"{file.stem}-training.png")


def check_outputs(file: Path | None, folder: Path | None, overwrite: bool) -> None:
    """Raise `ConfigError` unless the design's file and pictures, and its comparison's folder, can all be written."""
    if file and file.suffix.lower() not in _SUFFIXES:
        raise ConfigError(f"{file} must end in one of {', '.join(_SUFFIXES)}, which can record the link.")
    for path in (file, *picture_paths(file)) if file else ():
        if path.is_dir():
            raise ConfigError(f"{path} is a folder. Choose another name for the design.")
        if path.exists() and not overwrite:
            raise ConfigError(f"{path} exists. Choose another name, or pass --overwrite (in Python, overwrite=True).")
    if folder and any((folder / name).exists() for name in (RUN, STATE, CSV, *PLOT_FILES)):
        raise ConfigError(f"{folder} holds results already, and a design's comparison needs a new folder.")
    for place in filter(None, (file and file.parent, folder)):
        try:
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError as error:
            raise ConfigError(f"Cannot write to {place}: {error.strerror}. Choose another place.") from None
