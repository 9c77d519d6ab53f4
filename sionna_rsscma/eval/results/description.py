"""The text that says what a run has simulated, for the methods section of a paper."""

import textwrap
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ..._support.spelling import shown
from ...system.settings import LEVEL_KEYS
from ..config.config import Config
from ..methods.method import Row
from ..methods.simulation.batches import goal_of
from ..point import CASE, Point
from .labels import RECEIVER_NAMES, WAVEFORM_NAMES
from .rows import Entry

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
    "preamble": "estimated, together with the timing, from Schmidl and Cox's preamble",
}
_IMPAIRMENT_KEYS = ("tx_iq_gain_db", "tx_iq_phase_deg", "rx_iq_gain_db", "rx_iq_phase_deg", "timing_offset")
_CSI = {
    "perfect": "knows the channel",
    "ls": "estimates the channel from pilots by least squares",
    "channel-only": "knows the fading but not the oscillator's phase",
}
_INTERPOLATIONS = {
    "linear": "linear interpolation",
    "nearest": "the nearest pilot",
    "average": "the average over the pilot symbols",
    "lmmse": "LMMSE interpolation",
}
_NORMALIZATIONS = {
    False: "not normalised",
    True: "normalised to the energy 1 for each user in each frame",
    "common": "scaled by one factor to a mean power of 1",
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
_SIMULATING_PACKAGES = {"sionna": "Sionna", "sionna-no-rt": "Sionna", "tensorflow": "TensorFlow", "numba": "Numba"}


def describe(config: Config, entries: list[Entry], versions: list[dict[str, str]]) -> str:
    """Return a paragraph and a table of the keys that had an effect on these points."""
    if not entries:
        return "No point has a valid result yet.\n"
    facts = _Facts(config, [point for point, _ in entries])
    rows = [row for _, row in entries]
    sentences = [
        *_link(facts),
        *_channel(facts),
        *_radio(facts),
        *_receiver(facts),
        *_code(facts, rows),
        *_noise(facts),
        *_effort(facts, rows),
        _software(facts, versions),
    ]
    if reasons := [row["outdated"] for row in rows if row.get("outdated")]:
        sentences.append(f"Of these points, {len(reasons)} are outdated: {'; '.join(dict.fromkeys(reasons))}.")
    table = [("Parameter", "Value"), *facts.table()]
    width = max(len(name) for name, _ in table)
    lines = (f"{name.ljust(width)}  {value}" for name, value in table)
    return "\n".join([textwrap.fill(" ".join(sentences), _WIDTH, break_on_hyphens=False), "", *lines, ""])


def _either(values: Iterable[object], word: str = "or") -> str:
    *others, last = dict.fromkeys(map(shown, values))
    return f"{', '.join(others)} {word} {last}" if others else last


def _has_effect(point: Point, key: str, value: object) -> bool:
    is_off = value is None or value == () or key in ("backend", "domain", *LEVEL_KEYS)
    is_off = is_off or (value == 0 and key in _IMPAIRMENT_KEYS)
    is_off = is_off or (
        key in ("activity", "crc", "bit_interleaver", "harq", "doppler", "waveform")
        and key not in point.settings.changed
    )
    return not (
        is_off or point.why_unused(key) or (point.settings.predicts and point.settings.about(key).analysis == "refuses")
    )


class _Facts:
    """The values that each key has where it has an effect."""

    def __init__(self, config: Config, points: list[Point]) -> None:
        self.points = points
        self.config = config
        self._of_cases: dict[str, dict[str, dict[object, None]]] = {}
        for point in points:
            used = {key: value for key, value in point.settings.in_use.items() if _has_effect(point, key, value)}
            level = LEVEL_KEYS[point.settings.snr_db is not None]
            used |= {level: point.levels[level], "num_ofdm_symbols": len(point.layout.data_mask)}
            if "stop_on" in used:
                used["stop_on"] = goal_of(point)
            for name, value in used.items():
                self._of_cases.setdefault(name, {}).setdefault(point.case, {})[value] = None

    def __getitem__(self, name: str) -> list:
        return list({value: None for values in self._of_cases.get(name, {}).values() for value in values})

    def of(self, condition: Callable[[Point], object]) -> "_Facts":
        """Return the facts of the points that meet a condition."""
        return _Facts(self.config, list(filter(condition, self.points)))

    def said(self, name: str, words: Callable[..., object] = shown) -> str:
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


def _rounded(values: Iterable[float]) -> str:
    return _span(list(dict.fromkeys(float(f"{value:.3g}") for value in values)))


def _counted(values: list, singular: str, plural: str) -> str:
    return f"{_span(values)} {singular if values == [1] else plural}"


def _scheme(point: Point) -> str:
    return _SCHEMES.get(point.settings.codebook, _SPARSE_SCHEMES)[point.layout.alpha > 0]


def _link(facts: _Facts) -> Iterator[str]:
    points = facts.points
    waveforms = _either((WAVEFORM_NAMES[point.settings.waveform] for point in points), "and")
    yield (
        f"We evaluate the {facts.said('direction')} of {_either(map(_scheme, points), 'and')} over {waveforms}, "
        f"with {facts.said('fft_size')} subcarriers and a cyclic prefix of {facts.said('cyclic_prefix')} samples."
    )
    pilots = f", with any pilots in the symbols {facts.said('pilot_symbols')}" if facts["pilot_symbols"] else ""
    yield f"A frame has {_counted(facts['num_ofdm_symbols'], 'OFDM symbol', 'OFDM symbols')}{pilots}."
    if books := [_codebook(point) for point in points if point.layout.num_private_blocks]:
        yield f"The codebook, for J users on K resources with M codewords each, is {_either(books)}."
    if sizes := [point.codebook.size for point in points if point.layout.num_common_blocks]:
        yield f"The common stream has {_either('BPSK' if size == 2 else f'{size}-QAM' for size in sizes)} symbols."
    efficiencies = _rounded(point.energy.spectral_efficiency for point in points)
    alphas = _rounded(point.layout.alpha for point in points)
    yield f"The splitting factor is α = {alphas}, and the spectral efficiency is {efficiencies} bit/RE."
    if facts["power"]:
        rules = [_POWERS[power] for power in facts["power"] if power in _POWERS]
        fixed = [power for power in facts["power"] if power not in _POWERS]
        fractions = _either(rules + ([_span(fixed)] if fixed else []))
        yield f"In the blocks that carry both streams, the private power fraction is {fractions}."
    if facts["user_powers_db"] and books:
        yield f"The users' codewords are scaled by {facts.said('user_powers_db')} dB, and keep a mean energy of 1."
    if max(facts["num_tx_ant"], default=1) > 1:
        precoders = [_named(point, "precoder", str.upper) for point in points if not point.why_unused("precoder")]
        beams = f", and precodes with {_either(precoders)}" if precoders else ""
        yield f"The base station has {_span(facts['num_tx_ant'])} antennas{beams}."
        if any(facts["csit_error"]):
            yield f"It knows the channel with a Gaussian error of variance {_span(facts['csit_error'])} on each entry."
    if max(facts["num_rx_ant"]) > 1:
        yield f"The number of antennas at each receiver is {_span(facts['num_rx_ant'])}."


def _codebook(point: Point) -> str:
    users, size, resources = point.codebook.codewords.shape
    return f"{point.settings.codebook} (J = {users}, K = {resources}, M = {size})"


def _named(point: Point, role: str, built_in: Callable[[str], object]) -> str:
    """Return a part in words. Nothing is known of a plugin but its name."""
    name = getattr(point.settings, role)
    return f"the plugin {plugin}" if (plugin := point.settings.plugin(role)) else str(built_in(name) or name)


def _channel(facts: _Facts) -> Iterator[str]:
    def model(point: Point) -> str:
        if file := point.file:
            return f"drawn from the {file.num_draws} impulse responses in the file {file.name}"
        return _named(point, "channel", lambda name: _CHANNELS.get(name, f"{name.upper()} of 3GPP TR 38.901"))

    yield f"The channel is {_either(map(model, facts.points))}."
    if facts["delay_spread"]:
        yield f"The RMS delay spread of the 3GPP model is {_in_units(facts['delay_spread'], 1e-9)} ns."
    if facts["subcarrier_spacing"]:
        yield f"The subcarrier spacing is {_in_units(facts['subcarrier_spacing'], 1e3)} kHz."
    if any(facts["speed"]):
        carrier = _in_units(facts["carrier_frequency"], 1e9)
        yield f"The users move at {_span(facts['speed'])} m/s, and the carrier frequency is {carrier} GHz."
    if facts["doppler"]:
        yield (
            f"{_where(facts, 'doppler')} tap has a Doppler shift of {_span(facts['doppler'])} subcarrier spacings, "
            "times the cosine of a uniform angle."
        )
    if any(facts["normalize_channel"]):
        yield f"The channel is {facts.said('normalize_channel', _NORMALIZATIONS.get)}."
    if facts["user_gains_db"]:
        yield f"The users' path gains are {facts.said('user_gains_db')} dB, and Eb/N0 is that of a user at 0 dB."


def _where(facts: _Facts, *names: str) -> str:
    """Return the start of a sentence about keys that some of the points may lack."""
    have = (any(name in point.settings.changed for name in names) for point in facts.points)
    return "Each" if all(have) else "Where stated, each"


def _radio(facts: _Facts) -> Iterator[str]:
    if any(point.settings.largest_cfo for point in facts.points):
        spread = f", plus a uniform part within ±{_span(facts['cfo_spread'])}" if any(facts["cfo_spread"]) else ""
        units = {"cfo": "subcarrier spacings", "cfo_hz": "Hz", "cfo_ppm": "ppm of the carrier frequency"}
        offsets = _either(f"{_span(facts[key])} {unit}" for key, unit in units.items() if facts[key])
        yield f"The carrier frequency offset (CFO) is {offsets}{spread}."
    if any(facts["phase_noise"]):
        yield f"The oscillators have Wiener phase noise with steps of {_span(facts['phase_noise'])} rad/sample."

    where = partial(_where, facts)
    for end, antenna in (("tx", "transmit antenna"), ("rx", "receive antenna")):
        keys = f"{end}_iq_gain_db", f"{end}_iq_phase_deg"
        if any(facts[key] for key in keys):
            gain, phase = (_span(facts[key] or [0]) for key in keys)
            yield f"{where(*keys)} {antenna} has an I/Q imbalance of {gain} dB and {phase} degrees."
    if facts["pa_backoff_db"]:
        yield (
            f"{where('pa_backoff_db')} transmit antenna has an amplifier after Rapp's model, with the smoothness "
            f"{_span(facts['pa_smoothness'])} and an input back-off of {_span(facts['pa_backoff_db'])} dB. Eb/N0 is "
            "that of the radiated signal."
        )
    if facts["adc_bits"]:
        yield f"{where('adc_bits')} receive antenna has a uniform ADC of {_span(facts['adc_bits'])} bits."
    if facts["timing_offset"]:
        yield f"{where('timing_offset')} frame has a timing offset of {_span(facts['timing_offset'])} samples."
    if own := [f"the plugin {one}" for point in facts.points for one in point.settings.plugins_as("impairment")]:
        yield f"{where('impairments')} frame also passes {_either(own, 'and')}."


def _in_units(values: list[float], unit: float) -> str:
    return _span([float(f"{value / unit:.6g}") for value in values])


def _receiver(facts: _Facts) -> Iterator[str]:
    error = f", with a Gaussian error of variance {_span(facts['csi_error'])}" if any(facts["csi_error"]) else ""
    yield f"The receiver {facts.said('csi', _CSI.get)}{error}."
    if any(are_equalized := [point.settings.equalizes for point in facts.points]):
        where = "The" if all(are_equalized) else "Except for OFDM with its one-tap equaliser, the"
        yield f"{where} receiver has an LMMSE equaliser, which knows each OFDM symbol's whole channel matrix."
    if facts["interpolation"]:
        how = facts.said("interpolation", lambda name: _INTERPOLATIONS.get(name, name))
        yield f"The estimates reach the data by {how}."
    if set(facts["cfo_correction"]) - {"none"}:
        yield f"The CFO is {facts.said('cfo_correction', _CFO_CORRECTIONS.get)}."
    plugins = [_named(point, "receiver", str) for point in facts.points if point.settings.plugin("receiver")]
    if (built_in := facts.of(lambda point: not point.settings.plugin("receiver"))).points:
        yield from _built_in_receiver(built_in, "built-in receiver" if plugins else "receiver")
    if plugins:
        where = "Where stated, all" if built_in.points else "All"
        yield f"{where} detection is done by {_either(plugins)}."


def _built_in_receiver(facts: _Facts, receiver: str) -> Iterator[str]:
    if facts["receiver"]:
        how = facts.said("receiver", (RECEIVER_NAMES | {"joint": "joint detection"}).get)
        yield f"The {receiver} separates the common and the private streams by {how}."
    detecting = facts.of(lambda point: not point.settings.predicts and point.layout.num_private_blocks)
    if names := dict.fromkeys(point.settings.detector for point in detecting.points):
        detectors = "; or ".join(_detector(detecting, name) for name in names)
        yield f"As its multi-user detector, the {receiver} uses {detectors}."
    if passes := [count for count in facts["leakage_iter"] if count]:
        where = "" if all(facts["leakage_iter"]) else ", where stated"
        further = _counted(passes, "further pass", "further passes")
        yield f"The {receiver} cancels the inter-carrier interference in {further}{where}."
    if any(facts["ici_aware"]):
        where = "" if all(facts["ici_aware"]) else " where stated"
        yield f"The {receiver} counts the inter-carrier interference as noise{where}."


def _detector(facts: _Facts, name: str) -> str:
    """Return one detector in words, with its own keys only."""
    own = facts.of(lambda point: point.settings.detector == name)
    details = [f"the {own.said('mpa')} rule"] if own["mpa"] else []
    details += [_counted(own["num_iter"], "iteration", "iterations")] if own["num_iter"] else []
    return _named(own.points[0], "detector", _DETECTORS.get) + (f", with {' and '.join(details)}" if details else "")


def _code(facts: _Facts, rows: list[Row]) -> Iterator[str]:
    if not (names := facts["code"]):
        yield "There is no channel code."
    for name in names:
        own = _Facts(facts.config, [one for one in facts.points if one.code.is_coded and one.settings.code == name])
        some = "On the coded curves, each" if len(names) == 1 else "Where stated, each"
        subject = "Each" if own.points == facts.points else some
        rates = _span(own["coderate"])
        if name == "ldpc":
            decoders = [_DECODERS[row["ldpc_backend"]] for row in rows if row.get("ldpc_backend") in _DECODERS]
            outer = f", in each of {_span(own['outer_iter'])} outer iterations" if max(own["outer_iter"]) > 1 else ""
            interleaver = _either("with" if point.settings.bit_interleaver else "without" for point in own.points)
            yield (
                f"{subject} message has a 5G LDPC code of rate {rates}, {interleaver} the 5G bit interleaver. It gets "
                f"up to {_counted(own['ldpc_iter'], 'iteration', 'iterations')} of {_either(decoders)}{outer}."
            )
        elif name == "polar":
            yield (
                f"{subject} message has Sionna's 5G polar code of the uplink kind, of rate {rates} without its CRC. It "
                f"is decoded with a CRC-aided list of {_span(own['list_size'])} paths."
            )
        else:
            yield f"{subject} message has {_named(own.points[0], 'code', str)} as its code, of rate {rates}."
    if crcs := [name for name in facts["crc"] if name != "none"]:
        yield f"{_where(facts, 'crc')} code block has the CRC {_either(crcs)}, whose bits do not count as information."
    if limits := [most for most in facts["harq"] if most > 1]:
        yield (
            f"{_where(facts, 'harq')} message that fails is sent again, up to {_span(limits)} times in all, and its "
            "LLRs are added (HARQ with Chase combining). Eb/N0 is that of one transmission."
        )
    if chances := [chance for chance in facts["activity"] if chance < 1]:
        how = facts.said("activity_detection", {"known": "is told", "blind": "must detect"}.get)
        yield (
            f"{_where(facts, 'activity')} user sends in a frame with the probability {_span(chances)}, and the "
            f"receiver {how} who does. The error rates count those users alone."
        )


def _noise(facts: _Facts) -> Iterator[str]:
    counted = {False: "not counted", True: "counted"}
    overhead = _either(counted[point.settings.ebno_overhead] for point in facts.points)
    yield (
        "The noise variance is N0 = 1/(η·Eb/N0), where η is the number of information bits on an occupied data "
        f"resource element, whose mean energy is 1. The cyclic prefix and any pilots are {overhead} in Eb."
    )
    if facts["snr_db"]:
        yield "The SNR is 1/N0."


def _effort(facts: _Facts, rows: list[Row]) -> Iterator[str]:
    # A search for a target gives its points other values of the keys that say when to stop.
    asked = [point.settings for point in facts.config.sweep_points or facts.points if not point.settings.predicts]
    if names := [goal_of(point) for point in facts.points if not point.settings.predicts]:
        goals = _either(_GOALS.get(name, f"the {name} BER") for name in names)
        widths = _rounded(100 * keys.rel_error for keys in asked)
        bits = _either(f"{keys.max_bits:.3g}".replace("e+0", "e").replace("e+", "e") for keys in asked)
        short = sum(row["stopped_by"] in ("max_bits", "target") for row in rows)
        yield (
            f"Each simulated point ran until the 95% confidence interval of {goals} was within ±{widths}%, or for at "
            f"most {bits} information bits; {short} of {len(names)} points ended on a limit of bits."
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
    packages = {"numpy": "NumPy"} if all(point.settings.predicts for point in facts.points) else _SIMULATING_PACKAGES
    others = [
        f"{title} {_either(found, 'and')}"
        for name, title in packages.items()
        if (found := [one[name] for one in versions if name in one])
    ]
    ours = _either((one.get("sionna-rsscma", "of an unknown version") for one in versions), "and")
    return f"The results are from sionna-rsscma {ours}" + (f", with {_either(others, 'and')}." if others else ".")
