"""The table that the command prints."""

import math

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..._support.values import shown
from ..results.progress import shown_rate
from ..results.table import Results

_RATES = {"ber_common": "common", "ber_private": "private", "bler": "BLER", "ser": "SER", "rate": "rate"}


def print_table(results: Results, by_user: bool = False) -> None:
    """Print the main columns. With ``by_user``, add the private power fraction and each user's BER.

    An error rate without any error is shown by the upper end of its confidence interval.
    """
    keys = results.config.swept_keys
    rates = [column for column in _RATES if column in results.columns]
    if "num_ofdm_symbols" not in keys and len(set(results["frame_symbols"])) > 1:
        keys = [*keys, "frame_symbols"]
    table = Table(*keys, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=(0, 0))
    users = [column for column in results.columns if by_user and column.startswith("ber_user_")]
    headers = _RATES | {column: f"user {column.removeprefix('ber_user_')}" for column in users}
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
            *(shown_rate(row, column) for column in rates),
        ]
        cells += ["" if math.isnan(row["bits"]) else f"{row['bits']:.1e}", row["stopped_by"]]
        table.add_row(*map(Text, cells))
    # On a narrow terminal the lines wrap, where rich would cut digits off.
    Console(width=10_000).print(table)
