"""The keys of a simulation, and the sizes of its batches."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...._support.keys import Key
from ...._support.values import Count, OneOf, SomeOf
from ..method import BER_COLUMNS, BER_KINDS, Method
from ..user_columns import WORST_USER_COLUMNS

if TYPE_CHECKING:
    import numpy as np

    from ...point.point import Point
    from .tally import Tally

MAX_FOOTPRINT = 2**19
# The result columns of each measure.
MEASURES = {
    "ser": ("ser", "ser_low", "ser_high", "ser_common", "ser_private"),
    "rate": ("rate", "rate_low", "rate_high", "rate_common", "rate_private", "scale_common", "scale_private"),
}
WORST_USER = "worst-user"
# The result column of each error rate that `stop_on` can name.
GOAL_COLUMNS = {**dict(zip(BER_KINDS, BER_COLUMNS, strict=True)), "bler": "bler", WORST_USER: WORST_USER_COLUMNS[0]}
_RES_A_BATCH = 2**16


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

    measures = Key[tuple[str, ...]](
        (),
        SomeOf(tuple(MEASURES)),
        "Further [measures](results.md#symbol-errors-and-achievable-rates) to take on the same frames",
        effort=True,
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for name in self.measures for column in MEASURES[name])

    def goal(self, point: Point) -> str:
        """Return the error rate that the point stops on: ``stop_on`` if the point has that rate, and else the overall
        BER.
        """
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
        cost = point.channel.cost(point.facts.needs_time_domain)
        if point.topology.precodes:
            # Each receiver has a gain for each stream. A transmit antenna needs far less, since no detector sees it.
            cost = point.topology.num_streams(point.codebook.num_users) + -(-settings.num_tx_ant * cost // 4)
        return point.layout.data_mask.size * point.num_rx * point.num_tx * settings.num_rx_ant * cost

    def batch_frames(self, point: Point) -> int:
        """Return the number of frames in a batch. It depends only on the point, so that the random numbers do too."""
        likelihoods = point.codebook.size**point.codebook.max_degree
        effort = max(1, likelihoods // 256) * (2 if point.code.is_coded else 1)
        # With a gain for each stream, the footprint is mostly those gains. Smaller batches would be all overhead.
        budget = 3 * _RES_A_BATCH if point.topology.has_gain_per_stream else _RES_A_BATCH
        return max(1, budget // (self.footprint(point) * effort))

    def check_sizes(self, point: Point) -> None:
        point.receiver.check(point.layout, point.detector)
        if (excess := self.footprint(point) / MAX_FOOTPRINT) > 1:
            raise ValueError(
                f"One frame, with its receivers, antennas and channel paths, is {excess:.2g} times too large for "
                "memory. Lower num_ofdm_symbols, fft_size, num_rx_ant or num_tx_ant."
            )

    def draw_taps(self, point: Point, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
        """Return a batch's taps [frames, num_rx, num_rx_ant, taps] and weights [frames, num_rx]. None lets the link
        draw.
        """
        return None, None

    def accuracy_warning(self, point: Point, tally: Tally) -> str | None:
        """Return a warning if these counts should not be trusted."""
        _, lowest_ber, _ = tally.interval(0, int(point.frame_bits[0]), self.is_weighted)
        if point.receiver.plugin and lowest_ber > 0.55:
            return f"At {point}, the {point.receiver.plugin} is worse than guessing. A positive LLR must mean 1."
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
