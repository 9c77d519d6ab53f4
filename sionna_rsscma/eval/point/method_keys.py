"""What a point needs to know about its method. The methods themselves are in `methods`, which imports this folder."""

from ..._support.keys import Key
from ..._support.parts import Part
from ..._support.values import Count, Number


class MethodKeys(Part):
    """The keys that every method has.

    Attributes:
        predicts: Whether the method is analytical. It then needs no TensorFlow, follows the ``analysis`` field of each
            key, and is drawn as a line.
    """

    role = "method"
    predicts = False

    rel_error = Key(
        0.1,
        Number(0, 1, above=True),
        "Stop when the half-width of the 95% confidence interval is below `rel_error` × BER. An analysis always goes "
        "on to 4% or less",
        effort=True,
        compiled=False,
        analysis="reads",
    )
    seed = Key(0, Count(0), "Sets the random numbers, together with the point's keys", compiled=False, analysis="reads")
