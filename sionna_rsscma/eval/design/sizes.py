"""How large a training batch is, and how much of it is differentiated."""

from ..methods.simulation.monte_carlo import simulation_of
from ..point.point import Point

# Many small steps beat a few large ones.
_PART_OF_A_BATCH = 4
_BLOCKS, _FEWEST_BLOCKS, _USUAL_LIKELIHOODS = 128, 32, 512
# What the gradient keeps of each likelihood in each iteration.
_BYTES_EACH = 24


def training_sizes(point: Point) -> tuple[int, int]:
    """The frames in a batch, and the frames' worth of its blocks that are sampled; 0 if all are differentiated."""
    layout, receiver = point.layout, point.receiver
    blocks = _BLOCKS if _likelihoods(point) <= _USUAL_LIKELIHOODS else _FEWEST_BLOCKS
    frames = max(1, simulation_of(point).batch_frames(point) // _PART_OF_A_BATCH)
    rows = -(-blocks // layout.num_blocks)
    # A decoder ties a frame's blocks together, and so may a plugin.
    if receiver.plugin or (point.settings.coderate < 1 and getattr(receiver, "takes_common_decoder", False)):
        return min(frames, _PART_OF_A_BATCH * rows), 0
    return frames, rows * (rows < frames)


def gradient_bytes(point: Point) -> int:
    """An estimate of the memory that one batch's gradient takes."""
    frames, rows = training_sizes(point)
    book, iterations = point.codebook, getattr(point.receiver, "num_iter", 1)
    kept = book.num_resources * (iterations * book.size**book.max_degree + 2 * _likelihoods(point))
    return (rows or frames) * point.layout.num_blocks * point.num_rx * kept * _BYTES_EACH


def _likelihoods(point: Point) -> int:
    lists_common = getattr(point.receiver, "lists_common_symbol", False) and point.layout.num_joint_blocks > 0
    return point.codebook.size ** (point.codebook.max_degree + lists_common)
