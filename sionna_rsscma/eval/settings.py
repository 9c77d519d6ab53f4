"""The settings of a run: those of its link, and how and how hard to work on each point."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from .._support.checks import Items, OneOf, Real, Whole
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
}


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
        Items[OneOf[Literal["ser", "rate", "time"]]],
        AfterValidator(lambda names: tuple(name for name in MEASURES if name in names)),
        About(
            "Further [measures](results.md#symbol-errors-and-achievable-rates) to take on the same frames. `time` is "
            "the [detector's time](detectors.md#complexity)",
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


class RunSettings(PredictionSettings, MethodSettings):
    """Every key of a config."""
