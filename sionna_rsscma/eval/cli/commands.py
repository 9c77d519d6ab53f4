"""The actions of the command line."""

import argparse
import hashlib
import shlex
from pathlib import Path

from ..._support.plugins import PluginError, import_file
from ..._support.streams import say
from ...system.codebook.builtin import BUILTIN_CODEBOOKS
from ...system.codebook.families import FAMILIES
from ..api import run
from ..config.catalog import Catalog
from ..config.config import Config
from ..config.help_text import plain_text
from ..config.plot_table import plot_options
from ..config.reader import load_config
from ..config.sources import shipped_configs
from ..config.target import TARGET
from ..errors import OtherResultsError
from ..execution.signals import interruptible
from ..execution.start_up import start_quickly
from ..results.folder import METHODS, TARGETS, check_folder
from .table import explain_the_bound, print_table

_DEFAULT_CONFIG = "quick-look"
RESULTS = Path("results")


def import_plugins(files: list[str]) -> None:
    """Import the files that ``--plugin`` names."""
    for file in files:
        import_file(Path(file).expanduser())
    if files and not any(part.plugin for parts in Catalog().parts.values() for part in parts.values()):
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


def design(arguments: argparse.Namespace) -> None:
    """Design a codebook, and print its comparison with the start."""
    from ..design.design import DEFAULT_SECONDS, START_FOR_SIZES, design_codebook
    from ..design.requirements import picture_paths

    seconds = DEFAULT_SECONDS if arguments.seconds is None else arguments.seconds
    file = arguments.design
    config = _config(arguments, START_FOR_SIZES)
    found = design_codebook(config, seconds, file=file, overwrite=arguments.overwrite, out=arguments.out)
    print()
    print_table(found.results, by_user=True)
    power = f" --set power={found.private_share:g}" if found.private_share else ""
    print(f"\n{found.verdict}\nUse it with: --set {shlex.quote(f'codebook={file}')}{power}")
    if any(point.settings.user_powers_db for point in config.points):
        print("The file holds the users' powers, so leave out user_powers_db.")
    print("Wrote {}, with {} and {} beside it.".format(file, *(path.name for path in picture_paths(Path(file)))))


def evaluate(arguments: argparse.Namespace) -> None:
    """Run a config, and print its table."""
    config = _config(arguments)
    if not config.plugins:  # A plugin's stages could not recover from a damaged program on disk.
        start_quickly()
    folder = Path(arguments.out).expanduser() if arguments.out else _default_folder(config)
    say(f"{len(config.points)} {'points' if len(config.points) > 1 else 'point'}, into {folder}")
    try:
        print_table(results := run(config, folder, workers=arguments.workers, scheduler=arguments.scheduler))
    except BaseException as error:
        if so_far := getattr(error, "results", None):
            print_table(so_far)
        raise
    if results.targets is not None:
        print(f"\n{results.targets}")
    explain_the_bound(results)
    beside = ["run.json", *[TARGETS] * bool(config.target), METHODS, "ber.png"]
    print(f"\nWrote {folder / 'results.csv'}, with {', '.join(beside)} and ber.pdf beside it.")


def _default_folder(config: Config) -> Path:
    """Return a folder that is named for the config and its fixed keys, so that the same command finds it again."""
    fixed = sorted((key, value) for key, value in config.fixed.items() if not config.keys[key].effort)
    name = f"{config.name}-{hashlib.sha256(repr((fixed, sorted(config.swept_keys))).encode()).hexdigest()[:6]}"
    folder = RESULTS / name
    number = 1
    while True:
        try:
            check_folder(config, folder)
        except OtherResultsError:
            number += 1
            folder = RESULTS / f"{name}-{number}"
        else:
            return folder


def list_configs() -> None:
    """Print the shipped configs with their first comment, then the codebooks, then the keys with their defaults."""
    print("Configs, which run by name from any folder:")
    for name, path in shipped_configs().items():
        print(f"  {name:26}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    print("\nCodebooks, for the key codebook:")
    print(f"  {', '.join(BUILTIN_CODEBOOKS)}: SCMA with 6 users on 4 resources, and M = 4.")
    for name, family in FAMILIES.parts.items():
        print(f"  {name:26}{family.description}\n  {'':26}Its keys: {', '.join(family.reads)}.")
    print(plain_text(Catalog()))
