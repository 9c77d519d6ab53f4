"""The text that says what a run has simulated, for the methods section of a paper."""

import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..._support.keys import Key
from ..._support.values import shown
from ..config.config import CASE, Config
from ..point.point import Point
from ..point.settings import LEVEL_KEYS
from .labels import RECEIVER_NAMES

_WIDTH = 100
_MOST_LISTED = 8
_DETECTORS = {
    "mpa": "the message passing algorithm (MPA)",
    "ml": "exact maximum-likelihood detection",
    "ep": "expectation propagation (EP)",
}
_CHANNELS = {
    "awgn": "free of fading (AWGN)",
    "rayleigh": "independent Rayleigh fading on each resource element",
    "exponential": "Rayleigh fading with an exponential power delay profile",
    "taps": "Rayleigh fading with a given power delay profile",
    "file": "drawn from a file",
}
# Each codebook family's scheme without a common stream, and with one.
_SCHEMES = {
    "ofdma": ("OFDMA", "multi-carrier RSMA"),
    "noma": ("power-domain NOMA", "RSMA"),
    "sdma": ("SDMA", "RSMA"),
}
_SPARSE_SCHEMES = ("SCMA", "rate-splitting SCMA")
_CFO_CORRECTIONS = {
    "none": "not corrected",
    "known": "known and corrected",
    "prefix": "estimated from the cyclic prefix",
    "pilots": "estimated from the pilots",
}
_CSI = {
    "perfect": "knows the channel",
    "ls": "estimates the channel from pilots by least squares",
    "channel-only": "knows the fading but not the oscillator's phase",
}
_POWERS = {"mmf": "max-min fair", "optimal": "chosen at each point for the lowest error rate"}
_DECODERS = {
    "numba": "layered sum-product decoding that stops once all checks hold",
    "tensorflow": "Sionna's flooding sum-product decoder",
}
_GOALS = {"overall": "the BER", "bler": "the BLER", "worst-user": "the worst user's BER"}
_ANALYSES = {
    "analysis": "the union bound of Priyadarsini, Deka, Liu and Sharma",
    "refined-analysis": "the refined analysis of sionna-rsscma, which predicts maximum-likelihood decisions",
}
_PACKAGES = {
    "sionna": "Sionna",
    "sionna-no-rt": "Sionna",
    "tensorflow": "TensorFlow",
    "numba": "Numba",
    "numpy": "NumPy",
}


def describe(config: Config, points: list[Point], rows: list[dict[str, Any]], versions: list[dict[str, str]]) -> str:
    """Return a paragraph and a table of the keys that had an effect on these points."""
    if not points:
        return "No point is finished yet.\n"
    facts = _Facts(config, points)
    sentences = [
        *_link(facts),
        *_receiver(facts, rows),
        *_noise(facts),
        *_effort(facts, rows),
        _software(facts, versions),
    ]
    table = [("Parameter", "Value"), *facts.table()]
    width = max(len(name) for name, _ in table)
    lines = (f"{name.ljust(width)}  {value}" for name, value in table)
    return "\n".join([textwrap.fill(" ".join(sentences), _WIDTH, break_on_hyphens=False), "", *lines, ""])


def _either(values: Iterable[object], word: str = "or") -> str:
    *others, last = dict.fromkeys(map(shown, values))
    return f"{', '.join(others)} {word} {last}" if others else last


def _has_effect(point: Point, key: Key, value: object) -> bool:
    is_off = value is None or value == () or key.name in ("backend", *LEVEL_KEYS)
    return not (is_off or point.why_unused(key) or (point.method.predicts and key.analysis == "refuses"))


class _Facts:
    """The values that each key has where it has an effect."""

    def __init__(self, config: Config, points: list[Point]) -> None:
        self.points = points
        self.config = config
        self._of_cases: dict[str, dict[str, dict[object, None]]] = {}
        for point in points:
            values = {
                key: holder.values()[key.name] for holder in (point.settings, *point.parts) for key in holder.keys
            }
            used = {key.name: value for key, value in values.items() if _has_effect(point, key, value)}
            level = LEVEL_KEYS[point.settings.snr_db is not None]
            used |= {level: point.levels[level], "num_ofdm_symbols": len(point.layout.data_mask)}
            for name, value in used.items():
                self._of_cases.setdefault(name, {}).setdefault(dict(point.labels).get(CASE, ""), {})[value] = None

    def __getitem__(self, name: str) -> list:
        return list({value: None for values in self._of_cases.get(name, {}).values() for value in values})

    def said(self, name: str, words: Callable[[Any], object] = shown) -> str:
        """Return a key's values in words."""
        return _either(map(words, self[name]))

    def table(self) -> Iterator[tuple[str, str]]:
        """Yield each key with its values. Where the cases differ, it names each case's."""
        num_cases = len({dict(point.labels).get(CASE) for point in self.points})
        for name, of_cases in self._of_cases.items():
            cases: dict[str, list[str]] = {}
            for case, values in of_cases.items():
                cases.setdefault(_listed(list(values)), []).append(case)
            if len(cases) == 1 and len(of_cases) == num_cases:
                yield name, next(iter(cases))
            else:
                yield name, "; ".join(f"{values} ({' / '.join(names)})" for values, names in cases.items())


def _listed(values: list) -> str:
    if not all(isinstance(value, float) for value in values):
        return ", ".join(map(shown, values))
    if len(values) > _MOST_LISTED:
        return f"{len(values)} values from {shown(min(values))} to {shown(max(values))}"
    return ", ".join(map(shown, sorted(values)))


def _span(values: list) -> str:
    is_long = len(values) > 3 and all(isinstance(value, int | float) for value in values)
    return f"{shown(min(values))} to {shown(max(values))}" if is_long else _either(values)


def _counted(values: list, singular: str, plural: str) -> str:
    return f"{_span(values)} {singular if values == [1] else plural}"


def _scheme(point: Point) -> str:
    return _SCHEMES.get(point.settings.codebook, _SPARSE_SCHEMES)[point.layout.alpha > 0]


def _link(facts: _Facts) -> Iterator[str]:
    points = facts.points
    books = (
        "{} (J = {}, K = {}, M = {})".format(
            point.settings.codebook, *(point.codebook.codewords.shape[n] for n in (0, 2, 1))
        )
        for point in points
    )
    yield (
        f"We evaluate the {facts.said('direction')} of {_either(map(_scheme, points), 'and')} over OFDM, with "
        f"{facts.said('fft_size')} subcarriers and a cyclic prefix of {facts.said('cyclic_prefix')} samples."
    )
    yield f"The codebook, for J users on K resources with M codewords each, is {_either(books)}."
    efficiencies = list({float(f"{point.energy.spectral_efficiency:.3g}"): None for point in points})
    alphas = list({float(f"{point.layout.alpha:.3g}"): None for point in points})
    yield f"The splitting factor is α = {_span(alphas)}, and the spectral efficiency is {_span(efficiencies)} bit/RE."
    if facts["power"]:
        rules = [_POWERS[power] for power in facts["power"] if power in _POWERS]
        fixed = [power for power in facts["power"] if power not in _POWERS]
        yield f"The private power fraction is {_either(rules + ([_span(fixed)] if fixed else []))}."
    if facts["user_powers_db"]:
        yield f"The users' codewords are scaled by {facts.said('user_powers_db')} dB, and keep a mean energy of 1."
    yield f"The channel is {facts.said('channel', _channel)}."
    if any(facts["speed"]):
        yield f"The users move at {_span(facts['speed'])} m/s."
    if max(facts["num_tx_ant"], default=1) > 1:
        beams = f", and {facts.said('precoder', str.upper)} precoding" if facts["precoder"] else ""
        yield f"The base station has {_span(facts['num_tx_ant'])} antennas{beams}."
        if any(facts["csit_error"]):
            yield f"It knows the channel with a Gaussian error of variance {_span(facts['csit_error'])} on each entry."
    if max(facts["num_rx_ant"]) > 1:
        yield f"The number of antennas at each receiver is {_span(facts['num_rx_ant'])}."
    if facts["user_gains_db"]:
        yield f"The users' path gains are {facts.said('user_gains_db')} dB, and Eb/N0 is that of a user at 0 dB."
    if any(point.largest_cfo for point in points):
        spread = f", plus a uniform part within ±{_span(facts['cfo_spread'])}" if any(facts["cfo_spread"]) else ""
        yield f"The carrier frequency offset (CFO) is {_span(facts['cfo'])} subcarrier spacings{spread}."
    if any(facts["phase_noise"]):
        yield f"The oscillators have Wiener phase noise with steps of {_span(facts['phase_noise'])} rad/sample."


def _channel(name: str) -> str:
    return _CHANNELS.get(name) or (f"{name.upper()} of 3GPP TR 38.901" if name[:4] in ("tdl-", "cdl-") else name)


def _receiver(facts: _Facts, rows: list[dict[str, Any]]) -> Iterator[str]:
    error = f", with a Gaussian error of variance {_span(facts['csi_error'])}" if any(facts["csi_error"]) else ""
    yield f"The receiver {facts.said('csi', _CSI.get)}{error}."
    if set(facts["cfo_correction"]) - {"none"}:
        yield f"The CFO is {facts.said('cfo_correction', _CFO_CORRECTIONS.get)}."
    if facts["receiver"]:
        names = RECEIVER_NAMES | {"joint": "joint detection"}
        how = facts.said("receiver", lambda name: names.get(name, name))
        yield f"The common and the private streams are separated by {how}."
    simulated = [point for point in facts.points if not point.method.predicts and point.layout.num_private_blocks]
    if detectors := [point.detector.name for point in simulated if point.receiver.uses_detector]:
        details = [f"the {facts.said('mpa')} rule"] if facts["mpa"] else []
        details += [_counted(facts["num_iter"], "iteration", "iterations")] if facts["num_iter"] else []
        how = f", with {' and '.join(details)}" if details else ""
        yield f"The multi-user detector is {_either(_DETECTORS.get(name, name) for name in detectors)}{how}."
    if any(facts["leakage_iter"]):
        passes = _counted(facts["leakage_iter"], "further pass", "further passes")
        yield f"The receiver cancels the inter-carrier interference in {passes}."
    elif any(facts["ici_aware"]):
        where = "" if all(facts["ici_aware"]) else " where stated"
        yield f"The receiver counts the inter-carrier interference as noise{where}."
    if decoders := [_DECODERS[row["ldpc_backend"]] for row in rows if row.get("ldpc_backend") in _DECODERS]:
        rates = _span([rate for rate in facts["coderate"] if rate < 1])
        outer = (
            f", in each of {_span(facts['outer_iter'])} outer iterations"
            if max(facts["outer_iter"], default=1) > 1
            else ""
        )
        yield (
            f"Each message has a 5G LDPC code of rate {rates}, without the 5G bit interleaver. It gets up to "
            f"{_counted(facts['ldpc_iter'], 'iteration', 'iterations')} of {_either(decoders)}{outer}."
        )
    else:
        yield "There is no channel code."


def _noise(facts: _Facts) -> Iterator[str]:
    counted = {False: "not counted", True: "counted"}
    overhead = _either(counted[point.settings.ebno_overhead] for point in facts.points)
    yield (
        "The noise variance is N0 = 1/(η·Eb/N0), where η is the number of information bits on an occupied data "
        f"resource element, whose mean energy is 1. The cyclic prefix and any pilots are {overhead} in Eb."
    )
    if facts["snr_db"]:
        yield "The SNR is 1/N0."


def _effort(facts: _Facts, rows: list[dict[str, Any]]) -> Iterator[str]:
    # A search for a target gives its points other values of the keys that say when to stop.
    asked = facts.config.sweep_points or facts.points
    if simulated := [point.method.values() for point in asked if not point.method.predicts]:
        goals = _either(_GOALS.get(keys["stop_on"], f"the {keys['stop_on']} BER") for keys in simulated)
        widths = _span(list({float(f"{100 * keys['rel_error']:.3g}"): None for keys in simulated}))
        bits = _span(
            list({f"{keys['max_bits']:.3g}".replace("e+0", "e").replace("e+", "e"): None for keys in simulated})
        )
        short = sum(row["stopped_by"] == "max_bits" for row in rows)
        yield (
            f"Each simulated point ran until the 95% confidence interval of {goals} was within ±{widths}%, or for at "
            f"most {bits} information bits; {short} of {sum(not point.method.predicts for point in facts.points)} "
            "points ended on a limit of bits."
        )
    if "importance-sampling" in facts["method"]:
        yield "Importance sampling draws deep fades more often, and weights their errors by the likelihood ratio."
    if analyses := [_ANALYSES[name] for name in facts["method"] if name in _ANALYSES]:
        yield f"The analytical curves are {_either(analyses, 'and')}."
    if target := facts.config.target:
        yield (
            f"Further and more precise points lie where {target.column} is near {target.level:g}, and each crossing is "
            "interpolated in the logarithm of that error rate."
        )


def _software(facts: _Facts, versions: list[dict[str, str]]) -> str:
    names = ["numpy"] if all(point.method.predicts for point in facts.points) else list(_PACKAGES)[:-1]
    others = [
        f"{_PACKAGES[name]} {_either(found, 'and')}"
        for name in names
        if (found := [one[name] for one in versions if name in one])
    ]
    ours = _either((one.get("sionna-rsscma", "of an unknown version") for one in versions), "and")
    return f"The results are from sionna-rsscma {ours}" + (f", with {_either(others, 'and')}." if others else ".")
