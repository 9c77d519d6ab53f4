"""The arguments of `RSSCMALink`: their checks, and the frame that they imply."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.channel.profile import ChannelProfile, check_profile
from ...system.options import BACKENDS, CFO_CORRECTIONS, CSI_KINDS, DIRECTIONS, DOMAINS, INTERPOLATIONS
from ...system.power import check_share
from ..channel.fading import PathGains
from ..channel.source import check_normalization
from ..core.tensors import is_variable, known_value
from ..core.types import TensorLike, Variable
from ..frame import Frame, check_frame, codebook_for
from ..precoding.precoder import check_csit_error
from ..topologies import TOPOLOGIES
from .outputs import OUTPUTS

_IN_FRAME = "It belongs to the frame: RSSCMALink(Frame(resource_grid, {name}=...))."
_IN_GRID = "It belongs to the frame's grid: RSSCMALink(Frame(ResourceGrid(...))), whose argument is {}."
# The config keys that a link takes in another way, each with the advice for a caller who tries the key's name.
_ELSEWHERE = {
    "channel": "Use channel_model, which takes the same names.",
    **dict.fromkeys(("alpha", "mapping"), _IN_FRAME),
    **{name: _IN_GRID.format(name) for name in ("fft_size", "num_ofdm_symbols", "subcarrier_spacing", "dc_null")},
    "cyclic_prefix": _IN_GRID.format("cyclic_prefix_length"),
    "guard_carriers": _IN_GRID.format("num_guard_carriers"),
    "pilot_symbols": _IN_GRID.format("pilot_ofdm_symbol_indices"),
    "num_rx_ant": "It belongs to the channel_model, as in ExponentialRayleigh(bandwidth, num_rx_ant=2).",
    **dict.fromkeys(("ebno_db", "snr_db", "batch_size"), "It is an argument of each call: link(batch_size, ebno_db)."),
    "seed": "Set sionna.phy.config.seed instead.",
}


def place_of(name: str) -> str | None:
    """Return where a config key goes that a link takes in another way, or None for any other name."""
    return _ELSEWHERE[name].format(name=name) if name in _ELSEWHERE else None


def check_not_elsewhere(names: Iterable[str]) -> None:
    """Raise `ValueError` for an argument that is a config key, but that a link takes in another way."""
    for name in names:
        if advice := place_of(name):
            raise ValueError(f"RSSCMALink has no argument {name!r}. {advice}")


@dataclass(frozen=True)
class LinkArguments:
    """The arguments of `RSSCMALink` that are plain values. The link's docstring describes each."""

    direction: str | None
    num_tx_ant: int | None
    csit_error: float
    num_rx: int | None
    user_gains_db: TensorLike | None
    cfo_spread: float
    phase_noise: float
    power: str | float | Variable | None
    coderate: float
    ebno_overhead: bool
    domain: str
    maximum_delay_spread: float
    normalize_channel: bool | str | None
    channel_profile: ChannelProfile | None
    csi: str
    csi_error: float
    interpolation: str | None
    cfo_correction: str
    outer_iter: int
    ldpc_iter: int
    ldpc_backend: str | None
    train_codebook: bool
    hard_out: bool
    output: str

    def checked(self) -> Self:
        """Return the arguments in their standard spelling, or raise `ValueError` for the first invalid one."""
        if not isinstance(self.power, str | None):
            check_share("power", known_value(self.power) if is_variable(self.power) else self.power)
        elif self.power is not None and self.power.lower() != "mmf":
            raise ValueError(
                f'power must be "mmf" or a number between 0 and 1; got {self.power!r}. To find the best number, call '
                "optimal_share."
            )
        return replace(
            self,
            direction=self.direction and TOPOLOGIES.find("direction", self.direction).name,
            num_tx_ant=None if self.num_tx_ant is None else checks.count("num_tx_ant", self.num_tx_ant),
            csit_error=check_csit_error(self.csit_error),
            num_rx=None if self.num_rx is None else checks.count("num_rx", self.num_rx),
            user_gains_db=PathGains.of(self.user_gains_db).in_db or None,
            phase_noise=checks.number("phase_noise", self.phase_noise),
            coderate=checks.number("coderate", self.coderate),
            ebno_overhead=checks.flag("ebno_overhead", self.ebno_overhead),
            domain=checks.choice("domain", self.domain, DOMAINS),
            maximum_delay_spread=checks.number("maximum_delay_spread, in seconds,", self.maximum_delay_spread, 0, 0.1),
            normalize_channel=check_normalization(self.normalize_channel),
            channel_profile=check_profile(self.channel_profile),
            csi=checks.choice("csi", self.csi, CSI_KINDS),
            csi_error=checks.number("csi_error, a variance on a linear scale,", self.csi_error, 0),
            interpolation=self.interpolation and checks.choice("interpolation", self.interpolation, INTERPOLATIONS),
            cfo_correction=checks.choice("cfo_correction", self.cfo_correction, CFO_CORRECTIONS),
            outer_iter=checks.count("outer_iter", self.outer_iter),
            ldpc_iter=checks.count("ldpc_iter", self.ldpc_iter),
            ldpc_backend=self.ldpc_backend and checks.choice("ldpc_backend", self.ldpc_backend, BACKENDS),
            train_codebook=checks.flag("train_codebook", self.train_codebook),
            hard_out=checks.flag("hard_out", self.hard_out),
            output=checks.choice("output", self.output, OUTPUTS),
        )

    @property
    def is_mmf(self) -> bool:
        """Whether the power allocation is the max-min fair one."""
        return isinstance(self.power, str)


def frame_for(frame: Frame | None, arguments: LinkArguments, precision: str, codebook_keys: dict[str, Any]) -> Frame:
    """Return the given frame with the link's antennas and powers. Without a frame, start from the reference paper's.

    ``codebook_keys`` holds those of the link's arguments for the codebook that were given.
    """
    direction, num_tx_ant = arguments.direction, arguments.num_tx_ant
    if frame is None:
        topology = TOPOLOGIES.find("direction", direction or DIRECTIONS[0]).with_antennas(num_tx_ant or 1)
        codebook = codebook_for(topology, **{"codebook": "li2022", **codebook_keys})
        num_tx = topology.num_tx(codebook.num_users)
        grid = ResourceGrid(1, 128, 15e3, num_tx, cyclic_prefix_length=32, precision=precision)
        return Frame(grid, codebook, direction=direction, num_tx_ant=topology.num_tx_ant)
    if direction not in (None, check_frame(frame).direction):
        num_tx = TOPOLOGIES.find("direction", direction).num_tx(frame.codebook.num_users)
        raise ValueError(
            f"direction={direction!r} does not fit the frame, which is for the {frame.direction}. Build the frame with "
            f"that direction, on a ResourceGrid with num_tx = {num_tx}."
        )
    if others := codebook_keys.keys() - {"user_powers_db"}:
        name = min(others)
        raise ValueError(
            f"The given frame has its own codebook, so the link takes no {name}. {_IN_FRAME.format(name=name)}"
        )
    if num_tx_ant and frame.num_tx_ant not in (1, num_tx_ant):
        raise ValueError(
            f"num_tx_ant={num_tx_ant} does not fit the frame, which has {frame.num_tx_ant}. Leave one out."
        )
    if not codebook_keys and num_tx_ant in (None, frame.num_tx_ant):
        return frame
    keys = {"direction": frame.direction, "num_tx_ant": num_tx_ant or frame.num_tx_ant, **codebook_keys}
    return Frame(frame.resource_grid, frame.codebook, frame.alpha, frame.mapping, **keys)


def num_receivers(frame: Frame, num_rx: int | None, users_differ: bool) -> int:
    """Return the link's number of receivers. Without ``num_rx``, it is the fewest that these users need."""
    topology, num_users = frame.topology, frame.codebook.num_users
    needed = topology.num_rx(num_users, users_differ)
    if num_rx is None:
        return needed
    allowed = sorted({needed, topology.num_rx(num_users, users_differ=True)})
    if num_rx not in allowed:
        raise ValueError(
            f"num_rx must be {' or '.join(map(str, allowed))} in this {topology.title}, which has {num_users} users "
            f"{'whose CFOs, path gains or channels differ' if users_differ else 'with equal links'}; got {num_rx}."
        )
    return num_rx
