"""The command's arguments. This module imports no NumPy, since `prepare_process` must come before that import."""

import argparse
import io
import sys
from collections.abc import Sequence
from functools import partial

from ..execution.process import prepare_process
from ..execution.signals import guarded

_EXAMPLES = """examples:
  python -m sionna_rsscma.eval                       a short sweep of the reference paper's setting
  python -m sionna_rsscma.eval ber-vs-cfo            one of that paper's figures
  python -m sionna_rsscma.eval --set codebook=mine.mat --sweep cfo=0,0.05 --sweep ebno_db=10:40:5
  python -m sionna_rsscma.eval --sweep receiver=sic,joint --target ber=1e-3
  python -m sionna_rsscma.eval --plot results/a results/b --set plot.style=ieee
  python -m sionna_rsscma.eval --plugin mine.py --sweep receiver=sic,mine --set mine.damping=0.7
  python -m sionna_rsscma.eval design-joint --design mine.mat --seconds 300

Stop with Ctrl-C or SIGTERM at any time; the same command resumes."""


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as cfo=0.05; got {text!r}")
    value = value.strip().replace("\N{MINUS SIGN}", "-")
    is_quoted = len(value) > 1 and value[0] == value[-1] in "\"'" and value.count(value[0]) == 2
    return key, value[1:-1] if is_quoted else value


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        from ..config.catalog import Catalog  # It imports NumPy.

        return f"{super().format_help()}{Catalog().plain_text()}\n"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "python -m sionna_rsscma.eval",
        description="Simulate and predict the BER of rate-splitting SCMA over OFDM with a carrier frequency offset.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add_pairs = partial(add, action="append", type=_assignment, default=[])
    add("config", nargs="?", metavar="CONFIG", help="a TOML file, a shipped config's name, or a run.json to repeat")
    add_pairs("--set", metavar="KEY=VALUE", help="give a key one value, and take it out of any sweep")
    add_pairs("--sweep", metavar="KEY=VALUES", help="sweep a key over V1,V2,... or START:STOP:STEP")
    add_pairs("--target", metavar="RATE=LEVEL", help="find where each curve crosses this error rate, as in ber=1e-3")
    add(
        "--plugin",
        metavar="FILE",
        action="append",
        default=[],
        help="import a Python file that registers your own detectors, receivers, channels and precoders",
    )
    add("--out", metavar="DIR", help="the result folder (default: one under results/, named for the config)")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster of N processes")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask cluster at this address")
    other = parser.add_mutually_exclusive_group()
    other.add_argument(
        "--list",
        action="store_true",
        help="show the shipped configs, the codebooks and all keys, including those of any plugin",
    )
    other.add_argument(
        "--inspect", metavar="NAME", help="describe and draw a codebook, a family, or a file of codewords or channels"
    )
    other.add_argument(
        "--design", metavar="FILE", help="train a codebook for the config's link, and write it to this new file"
    )
    other.add_argument(
        "--plot",
        nargs="+",
        metavar="DIR",
        help="draw result folders in one figure, with --set plot.KEY=VALUE for options",
    )
    add("--include-outdated", action="store_true", help="let --plot use the points that an earlier release had wrong")
    add("--seconds", type=float, metavar="S", help="the total time of a design, in seconds (default: 300)")
    add("--overwrite", action="store_true", help="let a design replace its file and pictures")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with those of the process, and return its exit status.

    ``docs/long-runs.md`` lists the statuses.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    return guarded(partial(_main, argv))


def _main(argv: Sequence[str] | None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.design is None and (arguments.seconds is not None or arguments.overwrite):
        parser.error("--seconds and --overwrite can be used only with --design FILE")
    if arguments.design is not None and (arguments.workers or arguments.scheduler):
        parser.error("--design runs on this machine's cores. Leave out --workers and --scheduler")
    if arguments.target and (arguments.design is not None or arguments.inspect is not None or arguments.list):
        parser.error("--target can be used only with a run or with --plot")
    if arguments.plot and (arguments.sweep or arguments.workers or arguments.scheduler):
        parser.error("--plot simulates nothing. Leave out --sweep, --workers and --scheduler")
    if arguments.include_outdated and not arguments.plot:
        parser.error("--include-outdated can be used only with --plot. A run computes outdated points again")
    prepare_process()
    from .commands import carry_out

    return carry_out(arguments)
