"""Converts the records of format 1 to the current format."""

import math
from dataclasses import replace
from typing import Any

from ...analysis.limits import LOOSE_BOUND
from ...system.channel.isi import time_lags
from ..methods.simulation.power_search import search_bits
from ..point.point import Point


def from_format_1(records: dict[str, dict[str, Any]], points: list[Point]) -> dict[str, dict[str, Any]]:
    """Return the records with each point's under today's key, and with the fields that format 1 lacked."""
    migrated = dict(records)
    for point in points:
        # Cases that differed in effort alone shared one record.
        if (record := records.get(replace(point, own_effort=frozenset()).key)) is None:
            continue
        record = {**record, "outdated": _correction(point, record)}
        if record["tally"] is not None or record["prediction"] is None:
            # Keys without an effect were part of the seed.
            record |= {"stream": point.format_1_seed, "search_bits": search_bits(point)}
        if tally := record["tally"]:
            record["tally"] = {**tally, "weight": [tally["frames"]] * len(tally["by_user"])}
        migrated[point.key] = record
    return migrated


def decoders_of_format_1(points: list[Point]) -> dict[str, str]:
    """Return Sionna's decoder for each coded point, so that a resumed run ends where release 0.1.0 would have."""
    return {point.key: "tensorflow" for point in points if point.code.is_coded}


def _correction(point: Point, record: dict[str, Any]) -> str | None:
    """Return what release 0.1.0 had wrong at this point, or None."""
    settings, channel = point.settings, point.channel
    has_joint_blocks = point.layout.num_joint_blocks > 0
    if point.method.predicts:
        is_loose = has_joint_blocks and settings.power == "optimal" and record["prediction"]["ber"][0] > LOOSE_BOUND
        return (
            "the optimal power allocation was taken from a bound that is too loose there"
            if is_loose and point.method.name == "analysis"
            else None
        )
    shift = channel.max_doppler_shift()
    # No model has more Doppler ICI than this, and the link leaves out what is below a hundredth of the noise.
    has_doppler = (math.pi * shift / settings.subcarrier_spacing) ** 2 / 3 > 0.01 * point.no
    delay = channel.max_delay(settings.bandwidth) or 0.0
    first, last = (
        (0, round(delay * settings.bandwidth)) if channel.is_in_samples else time_lags(delay, settings.bandwidth)
    )
    has_cfo = point.largest_cfo and settings.cfo_correction == "none"
    faults = {
        "the frequency domain left out the Doppler ICI": has_doppler and not point.facts.needs_time_domain,
        "the MMF allocation left out the Doppler ICI": has_doppler and has_joint_blocks and settings.power == "mmf",
        "the FFT window was fixed and no symbol came before the frame, on a channel longer than the cyclic prefix": (
            point.facts.needs_time_domain and last - first > settings.cyclic_prefix
        ),
        "the detector and the MMF allocation were not told the true error of the channel estimates": (
            settings.csi == "ls" and (len(settings.pilot_symbols) > 1 or has_cfo or shift)
        ),
        "the weights of importance sampling could take the BLER past 1": (
            point.method.name == "importance-sampling" and point.code.is_coded
        ),
    }
    return next((fault for fault, applies in faults.items() if applies), None)
