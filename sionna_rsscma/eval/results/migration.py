"""Converts the records of earlier formats to the current one, and marks those whose results have been corrected."""

import math
from dataclasses import replace
from typing import Any

from ..._support.user_code import UserCode
from ...analysis.limits import LOOSE_BOUND
from ..methods.simulation.power_search import search_bits
from ..point.point import Point

_UP_TO_0_2 = "up to release 0.2.0 "
# The names through which a plugin's code may run a compiled loop or function, and those through which it may draw.
_LOOPS = {"while_loop", "map_fn", "scan", "foldl", "foldr", "vectorized_map", "function", "Function"}
_DRAWS = {"tf_rng", "complex_normal", "BinarySource", "AWGN"}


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


def from_format_2(records: dict[str, dict[str, Any]], points: list[Point]) -> dict[str, dict[str, Any]]:
    """Return the records, with a mark on those that release 0.2.0 had wrong."""
    migrated = dict(records)
    for point in points:
        record = records.get(point.key)
        if record and point.channel.plugin and not record.get("outdated"):
            migrated[point.key] = {**record, "outdated": _path_loss_correction(point, record)}
        elif record and point.method.name == "refined-analysis" and not record.get("outdated"):
            migrated[point.key] = {**record, "outdated": _refined_correction(point)}
    return migrated


def _refined_correction(point: Point) -> str | None:
    if point.layout.num_private_blocks:
        return (
            f"{_UP_TO_0_2}the refined analysis only approximated which competitor wins, and was up to a fifth too low"
        )
    # With an odd number of bits, the common constellation is a rectangle.
    if point.codebook.bits_per_symbol % 2 and point.settings.cfo:
        return f"{_UP_TO_0_2}the refined analysis took the interference of a rectangular QAM to be circular"
    return None


def _path_loss_correction(point: Point, record: dict[str, Any]) -> str | None:
    settings = point.settings
    is_off = any("The channel's mean power is" in warning for warning in record.get("cautions", ()))
    if is_off and point.layout.num_joint_blocks and settings.power == "mmf":
        return f"{_UP_TO_0_2}the MMF allocation took the channel's mean power to be 1"
    if settings.csi == "ls" and (is_off or settings.interpolation == "lmmse"):
        return f"{_UP_TO_0_2}the channel estimator did not allow for a plugin channel's path loss or rare delays"
    return None


def correction_of_plugins(point: Point) -> str | None:
    """Return what releases up to 0.2.0 may have had wrong because of the code of this point's plugins, or None."""
    for plugin in point.plugins:
        names = UserCode(plugin.factory).names
        if names & _LOOPS and names & _DRAWS:
            return f"{_UP_TO_0_2}a compiled plugin repeated one random draw in every iteration of a loop"
        if "CIRDataset" in names:
            return f"{_UP_TO_0_2}a data set was judged by its first entries"
    return None


def outdated_in(reason: str) -> str:
    """Return a record's ``outdated`` as a clause that names the release. Those of format 1 are stored without it."""
    return reason if reason.startswith(_UP_TO_0_2) else f"in release 0.1.0 {reason}"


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
        (0, round(delay * settings.bandwidth))
        if channel.is_in_samples
        else (-6, math.ceil(delay * settings.bandwidth) + 6)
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
