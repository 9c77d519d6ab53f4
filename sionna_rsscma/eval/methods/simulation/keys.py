"""The keys of a simulation, and the sizes of its batches."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._support.keys import Key
from ...._support.values import Count, OneOf, SomeOf
from ..method import BER_COLUMNS, BER_KINDS, WORST_USER_COLUMNS, Method

if TYPE_CHECKING:
    import numpy as np

    from ...point.point import Point
    from .tally import Tally

MAX_FOOTPRINT = 2**19
# The result columns of each measure.
MEASURES = {
    "ser": ("ser", "ser_low", "ser_high", "ser_common", "ser_private"),
    "rate": ("rate", "rate_low", "rate_high", "rate_common", "rate_private", "scale_common", "scale_private"),
    "time": ("detector_ns_per_bit",),
}
OPERATIONS = "detector_ops"
# The columns that say what a detector costs. A plot may have one of them as its x.
COST_COLUMNS = (OPERATIONS, *MEASURES["time"])
WORST_USER = "worst-user"
# The result column of each error rate that `stop_on` can name.
GOAL_COLUMNS = {**dict(zip(BER_KINDS, BER_COLUMNS, strict=True)), "bler": "bler", WORST_USER: WORST_USER_COLUMNS[0]}
_RES_A_BATCH = 2**16
_MOST_RES_A_BATCH = 2**23


class SimulationKeys(Method):
    """The keys of a simulated point, and what follows from them.

    Attributes:
        is_weighted: Whether each frame counts with a weight, as in importance sampling.
    """

    is_weighted = False

    stop_on = Key(
        BER_KINDS[0],
        OneOf(tuple(GOAL_COLUMNS)),
        "The error rate that `rel_error` applies to, and that the optimal power allocation minimises. `worst-user` is "
        "the largest BER of any user. For a stream without bits, or for `bler` without a code, the overall BER is used",
        effort=True,
        unused_when=lambda point: (
            "coderate = 1" if point.method.stop_on == "bler" and not point.code.is_coded else None
        ),
        compiled=False,
    )
    max_bits = Key(
        10**8,
        Count(1, 10**18),
        "Stop at the first frame that reaches this many information bits",
        effort=True,
        compiled=False,
    )
    batch_size = Key[int | None](
        None,
        Count(1, 10**6),
        "The number of frames in a batch. It sets the memory, and also the random numbers. The default is about 65,000 "
        "resource elements, and a plugin that needs much memory gets them [in pieces](plugins.md#memory)",
        effort=True,
    )
    measures = Key[tuple[str, ...]](
        (),
        SomeOf(tuple(MEASURES)),
        "Further [measures](results.md#symbol-errors-and-achievable-rates) to take on the same frames. `time` is the "
        "[detector's time](detectors.md#complexity)",
        effort=True,
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for name in self.measures for column in MEASURES[name])

    @property
    def times_detector(self) -> bool:
        """Whether the detector's time is measured."""
        return "time" in self.measures

    @property
    def needs_llrs(self) -> bool:
        """Whether some measure is taken from the detector's LLRs."""
        return bool(set(self.measures) - {"time"})

    def goal(self, point: Point) -> str:
        """Return the error rate to stop on: ``stop_on`` if the point has that rate, and else the overall BER."""
        if self.stop_on == WORST_USER:
            return WORST_USER
        has_it = point.code.is_coded if self.stop_on == "bler" else point.frame_bits[BER_KINDS.index(self.stop_on)]
        return self.stop_on if has_it else BER_KINDS[0]

    def max_frames(self, point: Point) -> int:
        """Return the number of frames that reaches ``max_bits``."""
        return -(-self.max_bits // int(point.frame_bits[0]))

    def footprint(self, point: Point) -> int:
        """Return the memory of one frame, in resource elements of the reference paper's link."""
        settings = point.settings
        cost = point.channel.cost(point.facts.needs_time_domain or point.has_isi)
        if point.topology.precodes:
            # Each receiver has a gain for each stream. A transmit antenna needs far less, since no detector sees it.
            cost = point.topology.num_streams(point.codebook.num_users) + -(-settings.num_tx_ant * cost // 4)
        return point.layout.data_mask.size * point.num_rx * point.num_tx * settings.num_rx_ant * cost

    def batch_frames(self, point: Point) -> int:
        """Return the number of frames in a batch. It depends only on the point, so that the random numbers do too."""
        if self.batch_size is not None:
            return self.batch_size
        table_size = point.detector.table_size(point.codebook, detects_common=False)
        effort = max(1, table_size // 256) * (2 if point.code.is_coded else 1)
        # With a gain for each stream, the footprint is mostly those gains. Smaller batches would be all overhead.
        budget = 3 * _RES_A_BATCH if point.topology.has_gain_per_stream else _RES_A_BATCH
        return max(1, budget // (self.footprint(point) * effort))

    def most_batches_at_once(self, point: Point) -> int:
        """Return how many batches may run in parallel in one process, as far as their memory and the timing allow."""
        if self.times_detector:
            return 1
        tables = point.codebook.num_resources * point.detector.table_size(point.codebook, detects_common=True)
        # A batch of the default size is larger than one frame only if the frame is small.
        batch = self.footprint(point) * (self.batch_size or 1)
        return max(1, MAX_FOOTPRINT // max(batch, tables))

    def check_sizes(self, point: Point) -> None:
        point.receiver.check(point.layout, point.detector)
        if (excess := self.footprint(point) / MAX_FOOTPRINT) > 1:
            raise ValueError(
                f"One frame, with its receivers, antennas and channel paths, is {excess:.2g} times too large for "
                "memory. Lower num_ofdm_symbols, fft_size, num_rx_ant or num_tx_ant."
            )
        if (self.batch_size or 1) > (most := _MOST_RES_A_BATCH // self.footprint(point)):
            raise ValueError(f"batch_size = {self.batch_size} frames are too many for memory. Lower it to {most}.")

    def draw_taps(self, point: Point, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
        """Return a batch's taps [frames, links, num_rx_ant, taps] and weights [frames, num_rx].

        If both are None, the link draws its own fading.
        """
        return None, None

    def accuracy_warning(self, point: Point, tally: Tally) -> str | None:
        """Return a warning if these counts should not be trusted."""
        _, lowest_ber, _ = tally.interval(0, int(point.frame_bits[0]), self.is_weighted)
        if (plugin := point.detecting_plugin) and lowest_ber > 0.55:
            convention = (
                "A positive LLR must mean 1" if point.receiver.plugin else "A likelier symbol needs a larger logit"
            )
            return f"At {point}, the {plugin} is worse than guessing. {convention}."
        file = point.channel.file
        if file and tally.frames * point.num_rx * point.num_tx > file.num_draws * file.num_users:
            return (
                f"Some points have drawn more channels than the {file.num_draws} in {file.name}. Their confidence "
                "intervals cover this file's channels only. Another sample of the same place may give a BER outside "
                "them."
            )
        return None


def simulation_of(point: Point) -> SimulationKeys:
    """Return the method of a simulated point."""
    assert isinstance(point.method, SimulationKeys)
    return point.method
