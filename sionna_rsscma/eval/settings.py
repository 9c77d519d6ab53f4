"""The settings of a run: those of its link, and how and how hard to work on each point."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from .._support.checks import Items, OneOf, Real, Whole
from .._support.plugins import F, register
from .._support.settings import About, Group
from ..system.settings import ANALYSES, CHANNEL_FILE_KEYS, CODEBOOK_KEYS, PredictionSettings

_SIMULATIONS = {
    "simulation": "Monte Carlo simulation through the layers",
    "importance-sampling": "Simulation that draws deep fades more often and weights them back, for very low BERs",
}
_SIMULATED = {"method": _SIMULATIONS}
# The keys that only say where some numbers are. In a digest, the numbers take their place.
FILE_KEYS = (*CODEBOOK_KEYS, *CHANNEL_FILE_KEYS)
# The result columns of each measure.
MEASURES = {
    "ser": ("ser", "ser_low", "ser_high", "ser_common", "ser_private"),
    "rate": ("rate", "rate_low", "rate_high", "rate_common", "rate_private", "scale_common", "scale_private"),
    "time": ("detector_ns_per_bit",),
    "papr": ("papr_db", "papr_db_low", "papr_db_high"),
    "cfo": ("cfo_mse", "cfo_mse_low", "cfo_mse_high", "cfo_crb"),
}
_MEANING_OF_MEASURES = {
    "ser": "The [symbol error rate](statistics.md#symbol-errors-and-achievable-rates)",
    "rate": "The [achievable rate](statistics.md#symbol-errors-and-achievable-rates) of the detector's LLRs",
    "time": "The [detector's time](detectors.md#complexity)",
    "papr": "The [peak-to-average power ratio](radio.md#papr) that one OFDM symbol in 1,000 exceeds",
    "cfo": "The [mean squared error](radio.md#the-estimators-and-their-bound) of the CFO's estimate, and its bound",
}


def columns_of(measure: str) -> tuple[str, ...]:
    """Return the result columns of a built-in measure, or of a user's."""
    return MEASURES.get(measure) or (measure, f"{measure}_low", f"{measure}_high")


def register_measure(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own measure a name, for the key ``measures`` in `eval`.

    The column ``name`` then holds its mean over the frames, and ``name_low`` and ``name_high`` the 95% confidence
    interval. Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function that gives one real value for each
    frame, as [batch]. That function gets those of these arguments that its signature names:

    - ``llr``, the detector's LLRs of the first outer iteration, and ``bits``, the bits that the frame carried. Each is
      [batch, 1, 1, frame.num_bits], with each user's LLRs from that user's receiver;
    - ``b`` and ``b_hat``, the information bits and the decisions on them, [batch, information bits];
    - ``x``, the radiated grid, [batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size];
    - ``y``, ``h_hat``, ``err_var``, ``no`` and ``private_share``, as `RSSCMADetector` got them;
    - ``cfo`` and ``cfo_hat``, each oscillator's true and estimated CFO, [batch, oscillators];
    - ``detect``, a function that runs the detector again. It takes prior LLRs, and returns extrinsic ones. Both have
      the shape of ``llr``.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``. No key or column may have that name.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_measure("llr_size")
        ... def llr_size():
        ...     return lambda llr: tf.reduce_mean(tf.abs(llr), axis=(1, 2, 3))
        >>> results = rs.eval.run({"measures": ["llr_size"], "alpha": 1, "ebno_db": 0}, progress=False)
        >>> int(results["llr_size"].round()[0])
        4
    """
    return register("measure", name, MEASURES, replace)


class RateSettings(Group):
    """The rate of a link, which a config may give in place of its splitting factor."""

    title = "Link"

    spectral_efficiency: Annotated[
        Real | None,
        Field(gt=0),
        About(
            "The information bits per resource element, in place of `alpha`. The run takes the smallest α that gives "
            "them with the point's codebook and code rate",
            unit="bit/RE",
            analysis="reads",
        ),
    ] = None


class MethodSettings(Group):
    """How the BER of a point is found, and when the work on it stops."""

    title = "Run"

    method: Annotated[str, About("How the BER is found", options=_SIMULATIONS | ANALYSES, analysis="reads")] = (
        "simulation"
    )
    rel_error: Annotated[
        Real,
        Field(gt=0, le=1),
        About(
            "Stop when the half-width of the 95% confidence interval is below `rel_error` × BER. An analysis always "
            "goes on to 4% or less",
            effort=True,
            compiled=False,
            analysis="reads",
        ),
    ] = 0.1
    stop_on: Annotated[
        OneOf[Literal["overall", "common", "private", "bler", "worst-user"]],
        About(
            "The error rate that `rel_error` applies to, and that the optimal power allocation minimises. `worst-user` "
            "is the largest BER of any user. For a stream without bits, or for `bler` without a code, the overall BER "
            "is used",
            only_for=_SIMULATED,
            effort=True,
            compiled=False,
            unused_when=lambda run: "coderate = 1" if run.stop_on == "bler" and run.coderate == 1 else None,
        ),
    ] = "overall"
    max_bits: Annotated[
        Whole,
        Field(ge=1, le=10**18),
        About(
            "Stop at the first frame that reaches this many information bits",
            only_for=_SIMULATED,
            effort=True,
            compiled=False,
        ),
    ] = 10**8
    batch_size: Annotated[
        Whole | None,
        Field(ge=1, le=10**6),
        About(
            "The number of frames in a batch. It sets the memory, and also the random numbers. The default is about "
            "65,000 resource elements, which a plugin gets [in pieces](plugins.md#memory)",
            only_for=_SIMULATED,
            effort=True,
        ),
    ] = None
    measures: Annotated[
        Items[str],
        AfterValidator(lambda names: tuple(name for name in dict.fromkeys((*MEASURES, *names)) if name in names)),
        About(
            "Further measures to take on the same frames, also [your own](plugins.md#a-measure)",
            options=_MEANING_OF_MEASURES,
            only_for=_SIMULATED,
            effort=True,
        ),
    ] = ()

    @property
    def predicts(self) -> bool:
        """Whether the method is analytical. It then needs no TensorFlow, and is drawn as a line."""
        return self.method in ANALYSES

    @property
    def is_weighted(self) -> bool:
        """Whether each simulated frame counts with a weight, as in importance sampling."""
        return self.method == "importance-sampling"


class RunSettings(PredictionSettings, RateSettings, MethodSettings):
    """Every key of a config."""

    @property
    def measures_cfo(self) -> bool:
        return "cfo" in self.measures and self.estimates_cfo

    @property
    def taken_measures(self) -> tuple[str, ...]:
        """The ``measures`` for which this link has something to measure."""
        return tuple(name for name in self.measures if name != "cfo" or self.measures_cfo)
