"""The records of format 1, as the current format holds them."""

import math
from dataclasses import replace
from typing import Any

from ...analysis.limits import LOOSE_BOUND
from ...system.channel.isi import time_lags
from ..methods.simulation.power_search import search_bits
from ..point.point import Point

_SPEED_OF_LIGHT = 299_792_458


def from_format_1(records: dict[str, dict[str, Any]], points: list[Point]) -> dict[str, dict[str, Any]]:
    """Each point's record under today's key, with what format 1 left unsaid."""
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
    """Sionna's decoder for each coded point, begun or not, so that a resume ends where release 0.1.0 would have."""
    return {point.key: "tensorflow" for point in points if point.settings.coderate < 1}


def _correction(point: Point, record: dict[str, Any]) -> str | None:
    """What release 0.1.0 had wrong at this point."""
    settings, channel, is_mixed = point.settings, point.channel, bool(point.layout.num_joint_blocks)
    if point.method.predicts:
        is_loose = is_mixed and settings.power == "optimal" and record["prediction"]["ber"][0] > LOOSE_BOUND
        return (
            "the optimal share was taken from a bound that is too loose there"
            if is_loose and point.method.name == "analysis"
            else None
        )
    shift = getattr(channel, "speed", 0) * getattr(channel, "carrier_frequency", 0) / _SPEED_OF_LIGHT
    # No model leaks more than this, and the link leaves out what is below a hundredth of the noise.
    has_doppler = (math.pi * shift / settings.subcarrier_spacing) ** 2 / 3 > 0.01 * point.no
    delay = channel.max_delay(settings.bandwidth) or 0.0
    first, last = (
        (0, round(delay * settings.bandwidth)) if channel.is_in_samples else time_lags(delay, settings.bandwidth)
    )
    has_cfo = point.largest_cfo and settings.cfo_correction == "none"
    faults = {
        "the frequency domain left out the Doppler leakage": has_doppler and not settings.in_time_domain,
        "the MMF share left out the Doppler leakage": has_doppler and is_mixed and settings.power == "mmf",
        "the channel outlasts the prefix, but the FFT window was fixed and no symbol came before the frame": (
            settings.in_time_domain and last - first > settings.cyclic_prefix
        ),
        "the detector and the MMF share were not told the true error of the channel estimates": (
            settings.csi == "ls" and (len(settings.pilot_symbols) > 1 or has_cfo or shift)
        ),
        "the weights of importance sampling could take the BLER past 1": (
            point.method.name == "importance-sampling" and settings.coderate < 1
        ),
    }
    return next((fault for fault, applies in faults.items() if applies), None)
