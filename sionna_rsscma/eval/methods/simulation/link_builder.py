"""The `RSSCMALink` that a point's keys describe."""

import inspect
from typing import Any

from sionna.phy.ofdm import ResourceGrid

from ....layers import Frame, RSSCMALink
from ...point.point import Point


def build_link(point: Point) -> RSSCMALink:
    """A link for all points of this structure. The noise, the CFO and the share come with each call."""
    settings = point.settings
    grid = ResourceGrid(
        len(point.layout.data_mask),
        settings.fft_size,
        settings.subcarrier_spacing,
        cyclic_prefix_length=settings.cyclic_prefix,
        num_guard_carriers=settings.guard_carriers,
        dc_null=settings.dc_null,
        pilot_pattern="kronecker" if settings.pilot_symbols else None,
        pilot_ofdm_symbol_indices=sorted(settings.pilot_symbols),
        precision=point.precision,
    )
    # A key that changes the compiled link goes to the argument of its name.
    names = inspect.signature(RSSCMALink).parameters
    arguments: dict[str, Any] = {
        key.name: getattr(holder, key.name)
        for holder in (settings, point.receiver)
        for key in holder.keys
        if key.compiled and key.name in names
    }
    arguments["receiver"] = point.receiver
    if settings.in_time_domain:
        arguments["maximum_delay_spread"] = point.channel.max_delay(settings.bandwidth) or 0.0
    if settings.csi != "ls":  # The config has warned of it.
        del arguments["interpolation"]
    return RSSCMALink(
        Frame(grid, point.codebook, settings.alpha, settings.mapping),
        point.channel.build(grid, point.num_rx, settings.num_rx_ant, point.precision),
        precision=point.precision,
        **arguments,
    )
