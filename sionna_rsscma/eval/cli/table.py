"""The table that the command prints."""

import math
import re
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..._support.spelling import shown
from ..methods.method import BER_USER
from ..methods.simulation.batches import WORST_USER
from ..point import Point
from ..results.progress import shown_rate
from ..results.table import Results

_RATES = {"ber_common": "common", "ber_private": "private", "bler": "BLER", "ser": "SER", "rate": "rate"}
_OF_THE_WORST_USER = {"ber_worst_user": "worst user", "rate_min": "least rate"}


def _has_a_worst_user(point: Point) -> bool:
    return point.has_unequal_users or point.settings.in_use.get("stop_on") == WORST_USER


def _cell(row: dict[str, Any], column: str) -> str:
    """Format a rate. The worst user's BER is followed by that user's number."""
    names_user = column == "ber_worst_user" and not math.isnan(row["worst_user"])
    return shown_rate(row, column) + (f" ({row['worst_user']})" if names_user else "")


def print_table(results: Results, by_user: bool = False) -> None:
    """Print the main columns. With ``by_user``, add the private power fraction and each user's BER.

    An error rate without any error is shown by the upper end of its confidence interval.
    """
    keys = results.config.swept_keys
    rates = [column for column in _RATES if column in results.columns]
    if "num_ofdm_symbols" not in keys and len(set(results["frame_symbols"])) > 1:
        keys = [*keys, "frame_symbols"]
    table = Table(*keys, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=(0, 0))
    users = [column for column in results.columns if by_user and re.fullmatch(rf"{BER_USER}_\d+", column)]
    headers = _RATES | _OF_THE_WORST_USER | {column: f"user {column.rpartition('_')[2]}" for column in users}
    if not by_user and any(map(_has_a_worst_user, results.config.points)):
        rates += [column for column in _OF_THE_WORST_USER if column in results.columns]
    if by_user and any(share > 0 for share in results["private_share"]):
        headers["private_share"] = "power"
        rates.insert(0, "private_share")
    rates += users
    for header in ("BER", "±95%", *(headers[column] for column in rates), "bits", "stop"):
        table.add_column(header, justify="right")
    for row in results.rows:
        half_width = f"{(row['ber_high'] - row['ber_low']) / 2 / row['ber']:.0%}" if row["ber"] > 0 else ""
        cells = [
            *(shown(row[key]) for key in keys),
            shown_rate(row, "ber"),
            half_width,
            *(_cell(row, column) for column in rates),
        ]
        cells += ["" if math.isnan(row["bits"]) else f"{row['bits']:.1e}", row["stopped_by"]]
        table.add_row(*map(Text, cells))
    # On a narrow terminal the lines wrap, where rich would cut digits off.
    Console(width=10_000).print(table)


def explain_the_bound(results: Results) -> None:
    """Say in one line why the reference paper's analysis lies above the simulation, if the results have it."""
    if any(point.settings.method == "analysis" for point in results.points):
        print(
            "\nThe method `analysis` is a union bound: it adds up errors that overlap, so it can be several times too "
            "high. For a close prediction, use --sweep method=simulation,refined-analysis."
        )
