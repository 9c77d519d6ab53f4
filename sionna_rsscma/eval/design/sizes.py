"""The size of a training batch, and of the part of it that is differentiated."""

from ..methods.simulation.keys import simulation_of
from ..point.point import Point

# Many small steps beat a few large ones.
_PART_OF_A_BATCH = 4
_BLOCKS = 128
_FEWEST_BLOCKS = 32
_USUAL_LIKELIHOODS = 512
# The memory that the gradient needs for each likelihood in each iteration.
_BYTES_EACH = 24


def training_sizes(point: Point) -> tuple[int, int]:
    """Return the frames in a batch, and how many frames' worth of blocks are sampled from it. 0 means all blocks."""
    layout, receiver = point.layout, point.receiver
    blocks = _BLOCKS if _likelihoods(point) <= _USUAL_LIKELIHOODS else _FEWEST_BLOCKS
    frames = max(1, simulation_of(point).batch_frames(point) // _PART_OF_A_BATCH)
    rows = -(-blocks // layout.num_blocks)
    # A decoder ties a frame's blocks together, and so may a plugin.
    if receiver.plugin or (point.code.is_coded and receiver.cancellation.takes_common_decoder):
        return min(frames, _PART_OF_A_BATCH * rows), 0
    return frames, rows if rows < frames else 0


def gradient_bytes(point: Point) -> int:
    """Estimate the memory that the gradient of one batch takes."""
    frames, rows = training_sizes(point)
    book = point.codebook
    iterations = point.detector.iterations if point.receiver.uses_detector else 1
    kept = book.num_resources * (
        iterations * point.detector.table_size(book, detects_common=False) + 2 * _likelihoods(point)
    )
    return (rows or frames) * point.layout.num_blocks * point.num_rx * kept * _BYTES_EACH


def _likelihoods(point: Point) -> int:
    detects_common = point.receiver.cancellation.detects_common and point.layout.num_joint_blocks > 0
    return point.detector.table_size(point.codebook, detects_common)
