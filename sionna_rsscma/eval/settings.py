"""The config keys of one point."""

import math
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ..system import checks, options
from ..system.channels import LAST_DELAY

CHANNELS = ("exponential", "awgn", *LAST_DELAY)
METHODS = ("simulation", "analysis", "refined-analysis", "importance-sampling")
LAYERS = ("overall", "common", "private")
# These say how hard to work on a point, and not which point it is.
EFFORT_KEYS = ("rel_error", "max_bits", "stop_on", "backend")
# A compiled link takes these as inputs, or never sees them.
RUNTIME_KEYS = ("ebno_db", "cfo", "power", "ebno_overhead", "seed", "num_neighbors", "rel_error", "max_bits", "stop_on")


def to_number(value: Any) -> float:
    """A finite float from a number, or from text that spells one."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise ValueError(f"{value!r} has a decimal comma. Write {value.strip().replace(',', '.')}.")
    if isinstance(value, list | tuple | dict) or (isinstance(value, str) and re.search("[,:]", value)):
        raise ValueError(f"expected one number; got {value!r}. Several values belong in [sweep], or after --sweep.")
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number; got {value!r}.")
    return number + 0.0  # -0.0 becomes 0.0


def _to_count(value: Any) -> int:
    if type(value) is int or (isinstance(value, str) and value.isdecimal()):
        return int(value)
    if to_number(value) % 1:
        raise ValueError(f"expected a whole number; got {value!r}.")
    return int(to_number(value))


def _items(value: Any) -> list:
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]


def _to_counts(value: Any) -> tuple[int, ...]:
    return tuple(checks.count("each entry", _to_count(item), 0) for item in _items(value))


def _to_cfo(value: Any) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, str) and ("[" in value or value.count(",") > 1))
    return tuple(map(to_number, _items(value))) if is_list else to_number(value)


def _to_power(value: Any) -> str | float:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return checks.choice("a power that is no private share", value, ("mmf", "optimal"))
    return checks.share("a private share", to_number(value))


def _to_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text in quotes; got {value!r}.")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"{value!r} has a backslash that TOML took as an escape. Use 'single quotes', or slashes.")
    return value


def _one_of(names: tuple[str, ...]) -> BeforeValidator:
    return BeforeValidator(lambda value: checks.choice("it", value, names))


Number = Annotated[float, BeforeValidator(to_number)]
Count = Annotated[int, BeforeValidator(_to_count)]
Counts = Annotated[tuple[int, ...], BeforeValidator(_to_counts)]
Text = Annotated[str, BeforeValidator(_to_text)]


class Settings(BaseModel):
    """One point of a run. The defaults are the paper's setting; ``docs/config.md`` explains each key."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    codebook: Text = "li2022"
    codebook_variable: Text | None = None
    codebook_layout: Text | None = None
    alpha: Number = Field(default=0.5, ge=0, le=1)
    mapping: Annotated[str, _one_of(options.MAPPINGS)] = "interleaved"
    power: Annotated[str | float, BeforeValidator(_to_power)] = "mmf"
    coderate: Number = Field(default=1.0, gt=0, le=1)
    ebno_db: Number = Field(default=30.0, ge=-100, le=200)
    ebno_overhead: bool = False

    fft_size: Count = Field(default=128, ge=1)
    cyclic_prefix: Count = Field(default=32, ge=0)
    num_ofdm_symbols: Annotated[Count, Field(ge=1)] | None = None
    subcarrier_spacing: Number = Field(default=15e3, ge=1, le=1e9)
    guard_carriers: Counts = Field(default=(0, 0), min_length=2, max_length=2)
    dc_null: bool = False
    pilot_symbols: Counts = ()

    channel: Annotated[str, _one_of(CHANNELS)] = "exponential"
    num_taps: Count = Field(default=8, ge=1, le=1024)
    decay: Number = Field(default=1.0, ge=0)
    delay_spread: Number = Field(default=100e-9, gt=0, le=1e-3)
    speed: Number = Field(default=0.0, ge=0, le=1e5)
    carrier_frequency: Number = Field(default=3.5e9, ge=1e6, le=1e13)
    num_rx_ant: Count = Field(default=1, ge=1, le=256)
    domain: Annotated[str, _one_of(options.DOMAINS)] = "frequency"
    cfo: Annotated[float | tuple[float, ...], BeforeValidator(_to_cfo)] = 0.0

    receiver: Annotated[str, _one_of(options.RECEIVERS)] = "sic"
    mpa: Annotated[str, _one_of(options.MPA_RULES)] = "sum-product"
    num_iter: Count = Field(default=10, ge=1, le=10_000)
    ici_aware: bool = False
    csi: Annotated[str, _one_of(options.CSI_KINDS)] = "perfect"
    cfo_correction: Annotated[str, _one_of(options.CFO_CORRECTIONS)] = "none"

    method: Annotated[str, _one_of(METHODS)] = "simulation"
    num_neighbors: Count = Field(default=64, ge=1)
    rel_error: Number = Field(default=0.1, gt=0, le=1)
    stop_on: Annotated[str, _one_of(LAYERS)] = "overall"
    max_bits: Count = Field(default=10**8, ge=1, le=10**18)
    seed: Count = Field(default=0, ge=0)
    backend: Annotated[str, _one_of(("auto", *options.BACKENDS))] = "auto"

    @property
    def is_analysis(self) -> bool:
        """Whether the method predicts, and does not simulate."""
        return self.method.endswith("analysis")

    @property
    def in_time_domain(self) -> bool:
        """Whether the link runs on time samples."""
        return self.domain == "time" or self.cfo_correction == "prefix"

    @property
    def max_delay(self) -> float:
        """The delay of the channel's last path, in seconds."""
        if self.channel in LAST_DELAY:
            return LAST_DELAY[self.channel] * self.delay_spread
        return (self.num_taps - 1) / self.bandwidth if self.channel == "exponential" else 0.0

    @property
    def bandwidth(self) -> float:
        """The sampling rate."""
        return self.fft_size * self.subcarrier_spacing

    def reset(self, keys: tuple[str, ...]) -> "Settings":
        """A copy with these keys at their defaults."""
        return self.model_copy(update={key: DEFAULTS[key] for key in keys})


DEFAULTS = Settings().model_dump()


def explain(error: Any) -> str:
    """One of pydantic's errors, as a sentence."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    return f"{error['msg'].replace('Input', 'it').replace('Tuple', 'it')}; got {error['input']!r}."
