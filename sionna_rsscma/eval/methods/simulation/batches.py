"""A simulation's batches: their size and their outcome. Also the error rate that it stops on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...point import Point
from ..method import BER_COLUMNS, BER_KINDS, WORST_USER_COLUMNS

# The purposes for which batches are drawn. Each has its own random numbers.
MEASURE, SEARCH, TRAIN, CHOOSE = range(4)
# What sets a batch's random numbers: the point's seed, the purpose, and the number of the batch.
Batch = tuple[int, int, int]
ANY_BATCH = (0, MEASURE, 0)
MAX_FOOTPRINT = 2**19
WORST_USER = "worst-user"
# The result column of each error rate that `stop_on` can name.
GOAL_COLUMNS = {**dict(zip(BER_KINDS, BER_COLUMNS, strict=True)), "bler": "bler", WORST_USER: WORST_USER_COLUMNS[0]}
# The start of the names of those outputs of a compiled link that are `Outcome.counts`.
FACT = "_fact_"
_RES_A_BATCH = 2**16
_MOST_RES_A_BATCH = 2**23
_MOST_BATCHES_A_CALL = 128


class Outcome(NamedTuple):
    """The result of one batch, for each of its frames.

    Attributes:
        errors: The counts [frames, 2 or 3, J], as `Tally.of` takes them.
        weights: [frames, receivers] in importance sampling, and else None.
        probes: What the measures need, by name. ``signed`` [frames, num_bits] has the first detection's LLRs, positive
            where they are right. ``time`` [frames] has the detector's seconds, where it runs by itself.
        counts: What has become of the messages, where a CRC, HARQ or sporadic users decide that. See `packets`.
    """

    errors: np.ndarray
    weights: np.ndarray | None
    probes: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]

    @classmethod
    def of(cls, outputs: Mapping[str, ArrayLike], weights: np.ndarray | None) -> "Outcome":
        """Return the outcome that has these outputs of a compiled link."""
        arrays = {name: np.asarray(one) for name, one in outputs.items()}
        facts = {name.removeprefix(FACT): arrays.pop(name) for name in outputs if name.startswith(FACT)}
        return cls(arrays.pop("errors"), weights, arrays, facts)

    def of_frames(self, frames: slice) -> "Outcome":
        """Return the outcome of some of the frames."""
        weights = None if self.weights is None else self.weights[frames]
        probes, counts = ({name: one[frames] for name, one in named.items()} for named in (self.probes, self.counts))
        return Outcome(self.errors[frames], weights, probes, counts)


def goal_of(point: Point) -> str:
    """Return the error rate to stop on: ``stop_on`` if the point has that rate, and else the overall BER."""
    if point.settings.stop_on == WORST_USER:
        return WORST_USER
    has_it = (
        point.code.is_coded
        if point.settings.stop_on == "bler"
        else point.frame_bits[BER_KINDS.index(point.settings.stop_on)]
    )
    return point.settings.stop_on if has_it else BER_KINDS[0]


def max_frames(point: Point) -> int:
    """Return the number of frames that reaches ``max_bits``. With HARQ, one stands for a run of successive frames."""
    return -(-point.settings.max_bits // int(point.frame_bits[0] * point.frames_a_sample))


def _footprint(point: Point) -> int:
    """Return the memory of one frame, in resource elements of the reference paper's link."""
    settings = point.settings
    cost = point.channel.cost(settings.needs_time_domain or point.has_isi)
    if point.topology.precodes:
        # Each receiver has a gain for each stream. A transmit antenna needs far less, since no detector sees it.
        cost = point.topology.num_streams(point.codebook.num_users) + -(-settings.num_tx_ant * cost // 4)
    # A preamble is received between two other symbols.
    num_res = point.layout.data_mask.size + 2 * settings.preamble_symbols * settings.fft_size
    return num_res * point.num_rx * point.num_tx * settings.num_rx_ant * cost


def _effort(point: Point) -> int:
    """Return the receiver's work on a resource element, over that in the reference paper's link."""
    return max(1, point.detector.table_size(detects_common=False) // 256) * (2 if point.code.is_coded else 1)


def batch_frames(point: Point) -> int:
    """Return the number of frames in a batch. It depends only on the point, so that the random numbers do too."""
    if point.settings.batch_size is not None:
        return point.settings.batch_size
    # With a gain for each stream, the footprint is mostly those gains. Smaller batches would be all overhead.
    budget = 3 * _RES_A_BATCH if point.topology.has_gain_per_stream else _RES_A_BATCH
    return max(1, budget // (_footprint(point) * _effort(point)))


def batches_within(point: Point, work: int, footprint: int) -> int:
    """Return how many batches have at most this work and this memory, in resource elements of the paper's link."""
    frames = min(work // (point.layout.data_mask.size * point.num_rx * _effort(point)), footprint // _footprint(point))
    return min(_MOST_BATCHES_A_CALL, frames // batch_frames(point))


def most_batches_at_once(point: Point) -> int:
    """Return how many batches may run in parallel in one process, as far as their memory and the timing allow."""
    if "time" in point.settings.measures:
        return 1
    tables = point.codebook.num_resources * point.detector.table_size(detects_common=True)
    # A batch of the default size is larger than one frame only if the frame is small.
    batch = _footprint(point) * (point.settings.batch_size or 1)
    return max(1, MAX_FOOTPRINT // max(batch, tables))


def check_batch(point: Point) -> None:
    """Raise `ValueError` for a frame or a batch that is too large for memory."""
    if (footprint := _footprint(point)) > MAX_FOOTPRINT:
        raise ValueError(
            f"One frame is too large for memory. With its receivers, antennas and channel paths, it counts as "
            f"{footprint:,} resource elements, and the limit is {MAX_FOOTPRINT:,}. Lower num_ofdm_symbols, fft_size, "
            "num_rx_ant or num_tx_ant."
        )
    if (point.settings.batch_size or 1) > (most := _MOST_RES_A_BATCH // footprint):
        raise ValueError(
            f"batch_size = {point.settings.batch_size} frames are too many for memory. Lower it to {most}."
        )
