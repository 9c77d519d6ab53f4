"""The simulation's keys, and the sizes of its batches."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...._support.keys import Key
from ...._support.values import Count, OneOf, SomeOf
from ..method import BER_KINDS, METHODS, Method, PointJob

if TYPE_CHECKING:
    import numpy as np

    from ...point.point import Point
    from .counts import Counts

MAX_FOOTPRINT = 2**19
# Each measure's columns.
MEASURES = {
    "ser": ("ser", "ser_low", "ser_high", "ser_common", "ser_private"),
    "rate": ("rate", "rate_low", "rate_high", "rate_common", "rate_private", "scale_common", "scale_private"),
}
_RES_A_BATCH = 2**16


@METHODS.register("simulation")
class Simulation(Method):
    """Monte Carlo through the layers."""

    is_weighted = False

    stop_on = Key(
        BER_KINDS[0],
        OneOf((*BER_KINDS, "bler")),
        "The rate that `rel_error` is for, and that the optimal share minimises. For a layer without bits, or `bler` "
        "without a code, it is the overall BER",
        effort=True,
        unused_when=lambda point: (
            "coderate = 1" if point.method.stop_on == "bler" and point.settings.coderate == 1 else None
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
        "Further [measures](results.md#symbol-errors-and-achievable-rates), from the same frames",
        effort=True,
    )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for name in self.measures for column in MEASURES[name])

    def goal(self, point: Point) -> str:
        """``stop_on``, where the point has that rate."""
        has_it = (
            point.settings.coderate < 1 if self.stop_on == "bler" else point.frame_bits[BER_KINDS.index(self.stop_on)]
        )
        return self.stop_on if has_it else BER_KINDS[0]

    def max_frames(self, point: Point) -> int:
        """The frames that reach ``max_bits``."""
        return -(-self.max_bits // int(point.frame_bits[0]))

    def footprint(self, point: Point) -> int:
        """The memory of one frame, in REs of the paper's link."""
        settings = point.settings
        cost = point.channel.cost(settings.in_time_domain)
        return point.layout.data_mask.size * point.num_rx * point.num_tx * settings.num_rx_ant * cost

    def batch_frames(self, point: Point) -> int:
        """The frames in a batch. It depends on the point alone, so that the random numbers do."""
        likelihoods = point.codebook.size**point.codebook.max_degree
        effort = max(1, likelihoods // 256) * (1 if point.settings.coderate == 1 else 2)
        # An uplink's footprint is mostly its gains, and smaller batches would spend their time on calls.
        return max(1, _RES_A_BATCH * (3 if point.is_uplink else 1) // (self.footprint(point) * effort))

    def check_sizes(self, point: Point) -> None:
        point.receiver.check(point.layout)
        if (excess := self.footprint(point) / MAX_FOOTPRINT) > 1:
            raise ValueError(
                f"One frame, with its receivers, antennas and channel paths, is {excess:.2g} times too large for "
                "memory. Lower num_ofdm_symbols, fft_size or num_rx_ant."
            )

    def draw_taps(self, point: Point, rng: np.random.Generator) -> tuple[Any, Any]:
        """A batch's taps [frames, num_rx, num_rx_ant, taps] and weights [frames, num_rx]. None lets the link draw."""
        return None, None

    def accuracy_warning(self, point: Point, counts: Counts) -> str | None:
        """A warning, if these counts should not be trusted."""
        if point.receiver.plugin and counts.interval(point, 0)[1] > 0.55:
            return f"At {point}, the {point.receiver.plugin} is worse than guessing. A positive LLR must mean 1."
        return None

    def read(self, stored: dict[str, Any]) -> Counts:
        from .counts import Counts

        return Counts.from_dict(stored)

    def restart_reason(self, point: Point, record: Counts) -> str | None:
        from .power_search import search_bits

        if record.search_bits < search_bits(point):
            return "a larger max_bits gives the search for the optimal share more bits"
        if point.searches_power and record.search_goal != self.goal(point):
            return f"their share was optimal for stop_on = {record.search_goal}"
        missing = [name for name in self.measures if record.measured_frames(name) < record.tally.frames]
        return f"their frames ran without the measure {' and '.join(missing)}" if missing else None

    def job(self, point: Point, record: Counts | None) -> PointJob:
        from .job import SimulationJob

        return SimulationJob(point, record)


def simulation_of(point: Point) -> Simulation:
    """The method of a simulated point."""
    assert isinstance(point.method, Simulation)
    return point.method
