"""The texts of a plot: the names of its axes, and each curve's entry in the legend."""

from pathlib import PurePath
from typing import NamedTuple

from ..._support.messages import warn_user
from ..._support.spelling import Value, shown
from ..config.plot_table import REQUIRED, PlotSpec, Reference
from ..config.target import Target
from ..point import CASE
from .rows import Curve

# The label of a curve that shows one user, and its value on a curve that shows all users together.
USER = "user"
ALL_USERS = "all users"
_MOST_OFFERED = 30
_AXIS_LABELS = {
    "ebno_db": "$E_b/N_0$ (dB)",
    "snr_db": "SNR (dB)",
    "cfo": "Normalized CFO ε",
    "phase_noise": "Phase noise σ (rad/sample)",
    "cfo_spread": "CFO spread (± subcarrier spacings)",
    "cfo_hz": "CFO (Hz)",
    "cfo_ppm": "CFO (ppm)",
    "cfo_mse": "Mean squared error of the CFO ε",
    "cfo_crb": "Cramér–Rao bound",
    "tx_iq_gain_db": "Transmitter's I/Q gain imbalance (dB)",
    "tx_iq_phase_deg": "Transmitter's I/Q phase imbalance (degrees)",
    "rx_iq_gain_db": "Receiver's I/Q gain imbalance (dB)",
    "rx_iq_phase_deg": "Receiver's I/Q phase imbalance (degrees)",
    "pa_backoff_db": "Input back-off (dB)",
    "pa_smoothness": "Smoothness p of the amplifier",
    "adc_bits": "ADC resolution (bits)",
    "timing_offset": "Timing offset (samples)",
    "papr_db": "PAPR (dB)",
    "papr_ccdf": "CCDF of the PAPR",
    "csi_error": "CSI error variance",
    "alpha": "Message-splitting factor α",
    "power": "Private power fraction",
    "ber": "Overall BER",
    "ber_common": "Common-stream BER",
    "ber_private": "Private-stream BER",
    "ber_joint_common": "Common-stream BER, joint phase",
    "ber_joint_private": "Private-stream BER, joint phase",
    "ber_single_layer": "BER of the single-layer phase",
    "bler_common": "BLER of the common messages",
    "bler_private": "BLER of the private messages",
    "bler_common_user": "BLER of each common message",
    "bler_private_user": "BLER of each private message",
    "ber_user": "BER of each user",
    "ber_worst_user": "BER of the worst user",
    "ser": "Symbol error rate",
    "ser_common": "Common-stream SER",
    "ser_private": "Private-stream SER",
    "rate": "Achievable rate (bit/RE)",
    "rate_common": "Common rate (bit/RE)",
    "rate_private": "Private rate (bit/RE)",
    "rate_user": "Rate of each user (bit/RE)",
    "rate_min": "Least rate of a user (bit/RE)",
    "fairness": "Jain's fairness index",
    "bler_user": "Block error rate of each user",
    "goodput_user": "Goodput of each user (bit/RE)",
    "spectral_efficiency": "Spectral efficiency (bit/RE)",
    "num_tx_ant": "Number of transmit antennas",
    "csit_error": "CSIT error variance",
    "num_users": "Number of users J",
    "num_resources": "Number of resources K",
    "codebook_size": "Codebook size M",
    "detector_ops": "Real operations per block",
    "detector_ns_per_bit": "Detector time per bit (ns)",
    "num_iter": "Number of iterations",
    "num_rx_ant": "Number of receive antennas",
    "bler": "Block error rate",
    "goodput": "Goodput (bit/RE)",
    "transmissions": "Mean number of transmissions",
    "bler_undetected": "Rate of undetected block errors",
    "doppler": "Largest Doppler shift (subcarrier spacings)",
    "miss_rate": "Miss rate",
    "false_alarm_rate": "False-alarm rate",
    "activity": "Activity (probability that a user sends)",
    "overloading": "Overloading factor (%)",
    "private_share": "Private power fraction",
}
_LEGEND_FORMS = {
    "cfo": "ε = {}",
    "alpha": "α = {}",
    "ebno_db": "{} dB",
    "snr_db": "SNR {} dB",
    "phase_noise": "σ = {}",
    "pa_backoff_db": "{} dB back-off",
    "adc_bits": "{}-bit ADC",
    "num_tx_ant": "{} transmit antennas",
    "num_rx_ant": "Receive antennas: {}",
    "csit_error": "CSIT error {}",
    "num_users": "J = {}",
    "num_resources": "K = {}",
    "codebook_size": "M = {}",
    CASE: "{}",
    "run": "{}",
    "codebook": "{}",
    "waveform": "{}",
}
RECEIVER_NAMES = {
    "sic": "practical SIC",
    "genie-sic": "correct-decision SIC",
    "soft-sic": "soft SIC",
    "joint": "joint",
}
_DETECTOR_NAMES = {"mpa": "MPA", "ep": "EP", "ml": "ML"}
WAVEFORM_NAMES = {"ofdm": "OFDM", "dft-s-ofdm": "DFT-s-OFDM", "afdm": "AFDM", "otfs": "OTFS"}
_METHOD_NAMES = {"analysis": "analysis (union bound)"}
_NAMES = {"receiver": RECEIVER_NAMES, "detector": _DETECTOR_NAMES, "method": _METHOD_NAMES, "waveform": WAVEFORM_NAMES}


class Text(NamedTuple):
    """A text of a figure. If ``has_math``, what stands between two dollar signs is a formula."""

    text: str
    has_math: bool = False


class Wording:
    """Chooses the texts of one figure. The specification's ``labels`` replace the usual ones.

    A label's name may be a whole entry of the legend, a part of one, a key's value, ``key=value``, a key or a column.
    """

    def __init__(self, spec: PlotSpec) -> None:
        self._math = spec.math
        self._listed = spec.labels if isinstance(spec.labels, tuple) else None
        self._labels = {} if isinstance(spec.labels, tuple) else spec.labels
        self._given = {_squeezed(name): name for name in self._labels}
        self._offered: dict[str, str] = {}
        self.has_renamed_an_entry = False

    def _own(self, *names: str) -> str | None:
        """Return the user's label for the first of these names that has one."""
        self._offered |= {_squeezed(name): name for name in names}
        return next((self._labels[self._given[name]] for name in map(_squeezed, names) if name in self._given), None)

    def axis(self, name: str, given: str | None, target: Target | None = None) -> Text:
        """Return the text beside the axis of a key or a column. That of a required Eb/N0 or SNR names the target."""
        own = self._own(name)
        if given is None and own is None and target and name in REQUIRED:
            rate, _, whose = target.column.replace("_", " ").partition(" ")
            aim = f"{whose} {rate.upper()} {target.level:g}".lstrip()
            return Text(f"{_AXIS_LABELS[REQUIRED[name]]} for {aim}", True)
        if given is None and own is None:
            return Text(_AXIS_LABELS.get(name, name), name in _AXIS_LABELS)
        return Text(own or "" if given is None else given, self._math)

    def name(self, key: str, value: str) -> Text:
        """Return the text of a place on an x axis that has names."""
        return Text(self._own(f"{key}={value}", value) or value, self._math)

    def title(self, given: str | None, labels: dict[str, Value]) -> Text:
        """Return a title, followed by the values of some swept keys."""
        return Text(", ".join(filter(None, (given, self._parts(labels)))), self._math)

    def reference(self, reference: Reference) -> Text:
        """Return a published curve's entry in the legend."""
        usual = reference.label or PurePath(reference.file).stem
        return Text(self._own(usual) or usual, self._math)

    def entries(self, curves: list[Curve], with_efficiency: bool) -> list[Text]:
        """Return each curve's entry in the legend. With ``with_efficiency``, it ends with the spectral efficiency."""
        usual = [self._parts(curve.labels) or "this run" for curve in curves]
        whole = [
            f"{text} ({_efficiency(curve)})" if with_efficiency else text
            for text, curve in zip(usual, curves, strict=True)
        ]
        if self._listed:
            if len(self._listed) != len(curves):
                raise ValueError(
                    f"labels has {len(self._listed)} texts, and the legend has these {len(curves)}: {usual}."
                )
            texts = list(self._listed)
        else:
            texts = [self._own(full, short) or full for full, short in zip(whole, usual, strict=True)]
        self.has_renamed_an_entry = texts != whole
        return [Text(text, self._math) for text in texts]

    def _parts(self, labels: dict[str, Value]) -> str:
        return ", ".join(filter(None, (self._part(key, value) for key, value in labels.items())))

    def _part(self, key: str, value: object) -> str:
        text = shown(value)
        if key in _NAMES:
            usual = _NAMES[key].get(text, text)
        elif key == USER:
            usual = ALL_USERS if value == ALL_USERS else f"user {value}"
        else:
            usual = _LEGEND_FORMS.get(key, f"{key} = {{}}").format(text)
        if (own := self._own(f"{key}={text}", usual, text)) is not None:
            return own
        return usual if (name := self._own(key)) is None else f"{name} = {text}"

    def warn_of_unused_labels(self) -> None:
        """Warn of each label that names nothing in the figure."""
        if unused := [repr(self._given[name]) for name in self._given if name not in self._offered]:
            known = ", ".join(map(repr, list(self._offered.values())[:_MOST_OFFERED]))
            warn_user(f"plot.labels has no effect for {', '.join(unused)}. This figure's names include {known}.")


def _squeezed(name: str) -> str:
    return name.replace(" ", "")


def _efficiency(curve: Curve) -> str:
    values = sorted(set(_efficiencies(curve)))
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values[0], values[-1]))) + " bit/RE"


def _efficiencies(curve: Curve) -> list[float]:
    """Return the spectral efficiencies to three digits, which hides the rounding of a code's length."""
    return [float(format(row["spectral_efficiency"], ".3g")) for row in curve.rows]


def differ_in_efficiency(curves: list[Curve]) -> bool:
    """Return whether the legend must say that these curves carry different numbers of bits.

    Curves that differ in α alone are named by it, as in the reference paper.
    """
    differing = {key for curve in curves for key, value in curve.labels.items() if value != curves[0].labels[key]}
    if differing <= {"alpha", "method"}:
        return False
    # Where the efficiency changes along x, a curve with missing points must not count as different.
    at_x: dict[object, set[float]] = {}
    for curve in curves:
        for x, efficiency in zip(curve.x, _efficiencies(curve), strict=True):
            at_x.setdefault(x, set()).add(efficiency)
    is_constant = all(len(set(_efficiencies(curve))) == 1 for curve in curves)
    groups = [set().union(*at_x.values())] if is_constant else at_x.values()
    return any(len(group) > 1 for group in groups)
