"""The action of ``--plot``, which draws stored results and simulates nothing."""

import argparse
from pathlib import Path

from ..api import load
from ..config.plot_table import plot_options
from ..config.sources import locate, read_document
from ..config.target import Target
from ..errors import ConfigError, FolderError
from ..results.folder import METHODS, PGFPLOTS, RUN, TARGETS, replace_pgfplots
from ..results.outputs import write_output
from ..results.table import OUTDATED, PLOT_FILES, TEX_FILE
from .commands import RESULTS
from .table import explain_the_bound


def plot_folders(arguments: argparse.Namespace) -> None:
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
    folder = Path(arguments.out).expanduser() if arguments.out else results.folder or RESULTS / "combined"
    if (folder / RUN).exists() and not (results.folder and folder.samefile(results.folder)):
        raise FolderError(f"{folder} is the folder of a run, whose own figure would be lost. Choose another --out.")
    try:
        target = Target.read(dict(arguments.target)) if arguments.target else None
        crossings = target and results.crossing(target.column, target.level, options.get("x"))
        options = ({"target": target.level} if target else {}) | options
        results.save_plots(folder, **options)
        replace_pgfplots(results, folder / PGFPLOTS, **options)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    written = [*PLOT_FILES, f"{PGFPLOTS}/{TEX_FILE}", METHODS]
    write_output(folder / METHODS, results.describe().encode())
    if crossings is not None:
        print(crossings)
        # A run's own table of targets belongs to its own config.
        if not (results.config.target and (folder / RUN).exists()):
            crossings.to_csv(folder / TARGETS)
            written.append(TARGETS)
    explain_the_bound(results)
    print(f"Wrote {', '.join(written)} in {folder}.")


def _plot_table(path: Path) -> dict:
    table = dict(read_document(path).table.get("plot", {}))
    references = table.get("reference", [])
    for reference in references if isinstance(references, list) else [references]:
        reference |= {key: str(path.parent / reference[key]) for key in ("file", "csv", "path") if key in reference}
    return table
