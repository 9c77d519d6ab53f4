"""Builds the `RSSCMALink` that a point's keys describe."""

import inspect
from typing import Any

from sionna.phy.ofdm import ResourceGrid

from ....layers import Frame, RSSCMALink
from ....layers.core.devices import prepare_devices
from ....system.channel.profile import power_mismatch
from ...errors import ConfigError
from ...point.point import Point
from ...point.settings import CODEBOOK_KEYS


def ldpc_backend(point: Point, begun_with: str | None = None) -> str | None:
    """Return the back end that decodes a coded point. Work that is under way keeps the one it was ``begun_with``.

    The two back ends give different curves, so the choice never depends on the machine.
    """
    if not point.code.is_coded:
        return None
    return begun_with or ("tensorflow" if point.receiver.requested_backend == "tensorflow" else "numba")


def build_link(point: Point, train_codebook: bool = False, decoder: str | None = None) -> RSSCMALink:
    """Return a link that serves all points of this structure. The noise, the CFO and the power come with each call."""
    prepare_devices()
    settings = point.settings
    grid = _resource_grid(point)
    # A key that changes the compiled link goes to the link's argument of the same name.
    names = inspect.signature(RSSCMALink).parameters.keys() - set(CODEBOOK_KEYS)
    arguments: dict[str, Any] = {
        key.name: getattr(holder, key.name)
        for holder in (settings, *point.parts)
        for key in holder.keys
        if key.name in names and (key.compiled(point) if callable(key.compiled) else key.compiled)
    }
    arguments["receiver"] = point.receiver
    arguments["precoder"] = point.precoder
    arguments.pop("detector")
    if point.receiver.uses_detector:
        arguments["detector"] = point.detector
    # The config has already warned that these have no effect, and the link would repeat it.
    for name in point.facts.unused_settings():
        arguments.pop(name, None)
    link = RSSCMALink(
        Frame(grid, point.codebook, settings.alpha, settings.mapping, direction=settings.direction),
        point.channel.build(grid, point.ends, point.precision),
        power=0.5,
        ldpc_backend=decoder,
        train_codebook=train_codebook,
        precision=point.precision,
        **arguments,
    )
    profile = link.reception.spec.channel.profile
    if settings.normalize_channel is None and not profile.is_at_unit_power:
        raise ConfigError(power_mismatch(f"The {point.channel.plugin}", profile.power))
    link.detector.warn_of_floor(settings.num_rx_ant)
    return link


def _resource_grid(point: Point) -> ResourceGrid:
    settings = point.settings
    num_symbols = len(point.layout.data_mask)
    pilot_pattern = None
    if settings.pilot_symbols:
        shape = (num_symbols, settings.num_effective_subcarriers)
        pilot_pattern = point.topology.pilot_pattern(
            point.codebook.num_users, shape, settings.pilot_symbols, point.precision
        )
    return ResourceGrid(
        num_symbols,
        settings.fft_size,
        settings.subcarrier_spacing,
        num_tx=point.num_tx,
        cyclic_prefix_length=settings.cyclic_prefix,
        num_guard_carriers=settings.guard_carriers,
        dc_null=settings.dc_null,
        pilot_pattern=pilot_pattern,
        pilot_ofdm_symbol_indices=sorted(settings.pilot_symbols),
        precision=point.precision,
    )
