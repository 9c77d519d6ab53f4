"""The `RSSCMALink` that a point's keys describe."""

import inspect
from typing import Any

import numpy as np
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ....layers import Frame, RSSCMALink
from ....layers.core.kernel_calls import fastest_backend
from ....system.frame.constellation import qam_points
from ...point.point import Point
from ...point.settings import Settings


def ldpc_backend(point: Point, begun_with: str | None = None) -> str | None:
    """The back end that decodes a coded point. A user's receiver gets the decoder that ours get by default."""
    if point.settings.coderate == 1:
        return None
    return begun_with or fastest_backend(getattr(point.receiver, "backend", "auto"))


def build_link(point: Point, train_codebook: bool = False, decoder: str | None = None) -> RSSCMALink:
    """A link for all points of this structure. The noise, the CFO and the share come with each call."""
    settings = point.settings
    grid = ResourceGrid(
        len(point.layout.data_mask),
        settings.fft_size,
        settings.subcarrier_spacing,
        num_tx=point.num_tx,
        cyclic_prefix_length=settings.cyclic_prefix,
        num_guard_carriers=settings.guard_carriers,
        dc_null=settings.dc_null,
        pilot_pattern=(_combs(point) if point.is_uplink else "kronecker") if settings.pilot_symbols else None,
        pilot_ofdm_symbol_indices=sorted(settings.pilot_symbols),
        precision=point.precision,
    )
    # A key that changes the compiled link goes to the argument of its name.
    names = inspect.signature(RSSCMALink).parameters
    arguments: dict[str, Any] = {
        key.name: getattr(holder, key.name)
        for holder in (settings, point.receiver)
        for key in holder.keys
        if key.name in names and (key.compiled(point) if callable(key.compiled) else key.compiled)
    }
    arguments["receiver"] = point.receiver
    # The link would repeat the config's warning that these have no effect.
    for key in (Settings.cfo_correction, Settings.interpolation, Settings.outer_iter, Settings.ldpc_iter):
        if point.why_unused(key):
            del arguments[key.name]
    if point.removes_cfo:
        arguments.pop("leakage_iter", None)
    if settings.in_time_domain:
        arguments["maximum_delay_spread"] = point.channel.max_delay(settings.bandwidth) or 0.0
    return RSSCMALink(
        Frame(grid, point.codebook, settings.alpha, settings.mapping),
        point.channel.build(grid, point.num_rx, settings.num_rx_ant, point.precision),
        power=0.5,
        ldpc_backend=decoder,
        train_codebook=train_codebook,
        precision=point.precision,
        **arguments,
    )


def _combs(point: Point) -> PilotPattern:
    """Sionna's Kronecker pilots, which take no number of subcarriers but a multiple of the users."""
    settings, users = point.settings, point.num_tx
    width, symbols = settings.fft_size - sum(settings.guard_carriers) - settings.dc_null, len(settings.pilot_symbols)
    mask = np.zeros((users, 1, len(point.layout.data_mask), width), bool)
    mask[:, :, list(settings.pilot_symbols)] = True
    qpsk = np.random.default_rng(0).choice(qam_points(4), (symbols, width))
    pilots = qpsk * (np.arange(width) % users == np.arange(users)[:, None, None])
    return PilotPattern(mask, pilots.reshape(users, 1, -1), normalize=True, precision=point.precision)
