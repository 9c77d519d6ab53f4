"""The actions of the command line, with what each of them prints."""

import argparse
import hashlib
import math
import re
import shlex
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..._support.messages import say
from ..._support.plugins import PLUGINS, PluginError, import_file
from ..._support.spelling import shown
from ...codebook.families import BUILTIN_CODEBOOKS, FAMILIES
from ..api import load, run
from ..config.catalog import Catalog
from ..config.config import Config
from ..config.counting import showing_counts
from ..config.plot_table import plot_options
from ..config.reader import load_config
from ..config.sources import locate, read_document, shipped_configs
from ..config.target import TARGET, Target
from ..design.design import DEFAULT_SECONDS, START_FOR_SIZES, design_codebook
from ..design.requirements import picture_paths
from ..errors import ConfigError, FolderError, OtherResultsError
from ..execution.failures import exit_status, report, run_then_save
from ..execution.process import start_quickly
from ..execution.signals import interruptible
from ..methods.method import BER_USER
from ..methods.simulation.batches import WORST_USER
from ..point import Point
from ..results.folder import CSV, METHODS, PGFPLOTS, RUN, TARGETS, check_folder, replace_pgfplots
from ..results.outputs import write_output
from ..results.progress import shown_rate
from ..results.table import OUTDATED, PLOT_FILES, TEX_FILE, Results
from ..settings import RunSettings
from .inspection import inspect

_DEFAULT_CONFIG = "quick-look"
_RESULTS = Path("results")
_RATES = {"ber_common": "common", "ber_private": "private", "bler": "BLER", "ser": "SER", "rate": "rate"}
_OF_THE_WORST_USER = {"ber_worst_user": "worst user", "rate_min": "least rate"}


def carry_out(arguments: argparse.Namespace) -> int:
    """Do what the arguments ask for, and return the exit status. An error is printed without a traceback."""
    with warnings.catch_warnings(), showing_counts():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        error = run_then_save(partial(_act, arguments))
    if error is None:
        return 0
    if isinstance(error, KeyboardInterrupt) and not hasattr(error, "__notes__"):
        error.add_note("Nothing is lost, and the same command resumes.")
    say(report(error))
    return int(exit_status(error))


def _act(arguments: argparse.Namespace) -> None:
    interruptible(partial(_import_plugins, arguments.plugin))
    if arguments.list:
        _list_configs()
    elif arguments.inspect is not None:
        interruptible(partial(inspect, arguments.inspect, arguments.set, arguments.out or _RESULTS))
    elif arguments.plot:
        interruptible(partial(_plot_folders, arguments))
    elif arguments.design is not None:
        _design(arguments)
    else:
        _evaluate(arguments)


def _import_plugins(files: list[str]) -> None:
    """Import the files that ``--plugin`` names."""
    for file in files:
        import_file(Path(file).expanduser())
    if files and not PLUGINS:
        raise PluginError(
            f'The plugin {", ".join(files)} registers nothing. Put @rs.register_detector("name"), '
            '@rs.register_receiver("name"), @rs.register_channel("name") or @rs.register_precoder("name") on a '
            'factory, outside any `if __name__ == "__main__"`.'
        )


def _config(arguments: argparse.Namespace, family_for_sizes: str | None = None) -> Config:
    has_keys = arguments.sweep or plot_options(arguments.set)[1]
    source = arguments.config or ({} if has_keys else shipped_configs()[_DEFAULT_CONFIG])
    settings = [*arguments.set, *((f"{TARGET}.{name}", value) for name, value in arguments.target)]
    return interruptible(lambda: load_config(source, settings, arguments.sweep, family_for_sizes=family_for_sizes))


def _design(arguments: argparse.Namespace) -> None:
    """Design a codebook, and print its comparison with the start."""
    seconds = DEFAULT_SECONDS if arguments.seconds is None else arguments.seconds
    file = arguments.design
    config = _config(arguments, START_FOR_SIZES)
    found = design_codebook(config, seconds, file=file, overwrite=arguments.overwrite, out=arguments.out)
    print()
    _print_table(found.results, by_user=True)
    power = f" --set power={found.private_share:g}" if found.private_share else ""
    print(f"\n{found.verdict}\nUse it with: --set {shlex.quote(f'codebook={file}')}{power}")
    if any(point.settings.user_powers_db for point in config.points):
        print("The file holds the users' powers, so leave out user_powers_db.")
    print("Wrote {}, with {} and {} beside it.".format(file, *(path.name for path in picture_paths(Path(file)))))


def _evaluate(arguments: argparse.Namespace) -> None:
    """Run a config, and print its table."""
    config = _config(arguments)
    if not config.plugins:  # A plugin's stages could not recover from a damaged program on disk.
        start_quickly()
    folder = Path(arguments.out).expanduser() if arguments.out else _default_folder(config)
    say(f"{len(config.points)} {'points' if len(config.points) > 1 else 'point'}, into {folder}")
    try:
        _print_table(results := run(config, folder, workers=arguments.workers, scheduler=arguments.scheduler))
    except BaseException as error:
        if so_far := getattr(error, "results", None):
            _print_table(so_far)
        raise
    if results.targets is not None:
        print(f"\n{results.targets}")
    _explain_the_bound(results)
    tables = f"{RUN}, {TARGETS}" if config.target else RUN
    *others, last = tables, METHODS, *(name for name in PLOT_FILES if (folder / name).exists())
    print(f"\nWrote {folder / CSV}, with {', '.join(others)} and {last} beside it.")


def _default_folder(config: Config) -> Path:
    """Return a folder that is named for the config and its fixed keys, so that the same command finds it again."""
    fixed = sorted((key, value) for key, value in config.fixed.items() if not RunSettings.about(key).effort)
    name = f"{config.name}-{hashlib.sha256(repr((fixed, sorted(config.swept_keys))).encode()).hexdigest()[:6]}"
    number = 1
    while True:
        with suppress(OtherResultsError):
            check_folder(config, folder := _RESULTS / (name if number == 1 else f"{name}-{number}"))
            return folder
        number += 1


def _list_configs() -> None:
    """Print the shipped configs with their first comment, then the codebooks, then the keys with their defaults."""
    print("Configs, which run by name from any folder:")
    for name, path in shipped_configs().items():
        print(f"  {name:26}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    print("\nCodebooks, for the key codebook:")
    print(f"  {', '.join(BUILTIN_CODEBOOKS)}: SCMA with 6 users on 4 resources, and M = 4.")
    for name, family in FAMILIES.items():
        print(f"  {name:26}{family.description}.\n  {'':26}Its keys: {', '.join(family.reads)}.")
    print(Catalog().plain_text())


def _plot_folders(arguments: argparse.Namespace) -> None:
    """Draw the folders in one figure, with the ``[plot]`` table of any config and the options of ``--set``."""
    options, others = plot_options(arguments.set)
    if others:
        raise ConfigError(f"--plot simulates nothing, so it takes only --set plot.KEY=VALUE; got {others[0][0]}.")
    if arguments.config:
        options = _plot_table(locate(arguments.config)) | options
    results = load(arguments.plot, include_outdated=arguments.include_outdated)
    if not results.curves():
        reason = "no point is finished yet, so there is nothing to draw"
        if OUTDATED in results.columns:
            reason = "all finished points are outdated. Run them again, or draw them with --include-outdated"
        raise FolderError(f"{', '.join(arguments.plot)}: {reason}.")
    folder = Path(arguments.out).expanduser() if arguments.out else results.folder or _RESULTS / "combined"
    if (folder / RUN).exists() and not (results.folder and folder.samefile(results.folder)):
        raise FolderError(f"{folder} is the folder of a run, whose own figure would be lost. Choose another --out.")
    try:
        target = Target.read(dict(arguments.target)) if arguments.target else None
        along = results.config.plot.with_options(options).required_key or options.get("x")
        crossings = target and results.crossing(target.column, target.level, along)
        options = ({"target": target.to_table()} if target else {}) | options
        results.save_plots(folder, **options)
        replace_pgfplots(results, folder / PGFPLOTS, **options)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    written = [*(name for name in PLOT_FILES if (folder / name).exists()), f"{PGFPLOTS}/{TEX_FILE}", METHODS]
    write_output(folder / METHODS, results.describe().encode())
    if crossings is not None:
        print(crossings)
        # A run's own table of targets belongs to its own config.
        if not (results.config.target and (folder / RUN).exists()):
            crossings.to_csv(folder / TARGETS)
            written.append(TARGETS)
    _explain_the_bound(results)
    print(f"Wrote {', '.join(written)} in {folder}.")


def _plot_table(path: Path) -> dict:
    table = dict(read_document(path).table.get("plot", {}))
    references = table.get("reference", [])
    for reference in references if isinstance(references, list) else [references]:
        reference |= {key: str(path.parent / reference[key]) for key in ("file", "csv", "path") if key in reference}
    return table


def _has_a_worst_user(point: Point) -> bool:
    return point.has_unequal_users or point.settings.in_use.get("stop_on") == WORST_USER


def _cell(row: dict[str, float], column: str) -> str:
    """Format a rate. The worst user's BER is followed by that user's number."""
    names_user = column == "ber_worst_user" and not math.isnan(row["worst_user"])
    return shown_rate(row, column) + (f" ({row['worst_user']})" if names_user else "")


def _print_table(results: Results, by_user: bool = False) -> None:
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
        spread = (row["ber_high"] - row["ber_low"]) / 2 / row["ber"] if row["ber"] > 0 else math.nan
        # An interval that is wider than the BER itself is far from symmetric, so its upper end says more.
        half_width = f"< {row['ber_high']:.1e}" if spread > 1 else "" if math.isnan(spread) else f"{spread:.0%}"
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


def _explain_the_bound(results: Results) -> None:
    """Say in one line why the reference paper's analysis lies above the simulation, if the results have it."""
    if any(point.settings.method == "analysis" for point in results.points):
        print(
            "\nThe method `analysis` is a union bound: it adds up errors that overlap, so it can be several times too "
            "high. For a close prediction, use --sweep method=simulation,refined-analysis."
        )
