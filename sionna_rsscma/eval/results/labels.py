"""The texts of a plot: the names of its axes, and each curve's entry in the legend."""

from ..._support.values import shown
from ..config.config import CASE
from .curves import USER, Curve

# The value of the label `user` on a curve that shows all users together.
ALL_USERS = "all users"
_AXIS_LABELS = {
    "ebno_db": "$E_b/N_0$ (dB)",
    "snr_db": "SNR (dB)",
    "cfo": "Normalized CFO ε",
    "phase_noise": "Phase noise σ (rad/sample)",
    "cfo_spread": "CFO spread (± subcarrier spacings)",
    "csi_error": "CSI error variance",
    "alpha": "Message-splitting factor α",
    "power": "Private power fraction",
    "ber": "Overall BER",
    "ber_common": "Common-stream BER",
    "ber_private": "Private-stream BER",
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
    "overloading": "Overloading factor (%)",
    "private_share": "Private power fraction",
}
_LEGEND_FORMS = {
    "cfo": "ε = {}",
    "alpha": "α = {}",
    "ebno_db": "{} dB",
    "snr_db": "SNR {} dB",
    "phase_noise": "σ = {}",
    "num_tx_ant": "{} transmit antennas",
    "num_rx_ant": "Receive antennas: {}",
    "csit_error": "CSIT error {}",
    "num_users": "J = {}",
    "num_resources": "K = {}",
    "codebook_size": "M = {}",
    CASE: "{}",
    "method": "{}",
    "codebook": "{}",
}
_RECEIVER_NAMES = {
    "sic": "practical SIC",
    "genie-sic": "correct-decision SIC",
    "soft-sic": "soft SIC",
    "joint": "joint",
}


_DETECTOR_NAMES = {"mpa": "MPA", "ep": "EP", "ml": "ML"}


def is_error_rate(column: str) -> bool:
    """Return whether a column is an error rate, which is drawn on a logarithmic axis."""
    return column.startswith(("ber", "bler", "ser"))


def axis_label(name: str) -> str:
    """Return the text beside the axis of a key or a column."""
    return _AXIS_LABELS.get(name, name)


def curve_label(curve: Curve, with_efficiency: bool = False) -> str:
    """Return a curve's entry in the legend. With ``with_efficiency``, it ends with the spectral efficiency."""
    label = keys_label(curve.labels)
    if not with_efficiency:
        return label
    values = sorted(set(_efficiencies(curve)))
    span = " to ".join(dict.fromkeys(f"{value:g}" for value in (values[0], values[-1])))
    return f"{label} ({span} bit/RE)"


def keys_label(labels: dict[str, object]) -> str:
    """Return the values of some swept keys as text."""
    return ", ".join(_part(key, value) for key, value in labels.items())


def _part(key: str, value: object) -> str:
    if key == "receiver":
        return _RECEIVER_NAMES.get(str(value), str(value))
    if key == "detector":
        return _DETECTOR_NAMES.get(str(value), str(value))
    if key == USER:
        return ALL_USERS if value == ALL_USERS else f"user {value}"
    return _LEGEND_FORMS.get(key, f"{key} = {{}}").format(shown(value))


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
