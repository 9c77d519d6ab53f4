"""What makes a Keras layer behave like a Sionna block."""

from typing import Any

import keras
import tensorflow as tf
from sionna.phy import config, dtypes

from ..._support import checks
from .randomness import create_generator
from .saving import from_plain_values, to_plain


class PhyLayer(keras.layers.Layer):
    """A layer with Sionna's ``precision``, which takes Python numbers, NumPy values and tensors as inputs.

    Args:
        arguments: The subclass's constructor arguments, which become its config.
        precision: ``"single"``, ``"double"``, or None for ``sionna.phy.config.precision``.
    """

    def __init__(self, arguments: dict[str, Any], precision: str | None, **kwargs: Any) -> None:
        precision = checks.choice("precision", precision or config.precision, dtypes)
        real = dtypes[precision]["tf"]["rdtype"]
        super().__init__(**{**kwargs, "dtype": real.name, "autocast": False})
        self.precision, self.rdtype, self.cdtype = precision, real, dtypes[precision]["tf"]["cdtype"]
        # Keras would refuse a positional float, and round the others to single precision.
        self._allow_non_tensor_positional_args = True
        self._convert_input_args = False
        # Behind a function, the arguments are out of reach of Keras's tracking of attributes.
        self._arguments = lambda: arguments
        self.built = True
        create_generator()

    # No layer branches on a tensor, and converting the source would only slow each trace.
    @tf.autograph.experimental.do_not_convert
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return super().__call__(*args, **kwargs)

    def get_config(self) -> dict[str, Any]:
        """The constructor's arguments, as plain data."""
        arguments = {name: to_plain(value) for name, value in self._arguments().items()}
        return {"name": self.name, "trainable": self.trainable, "precision": self.precision, **arguments}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "PhyLayer":
        """The layer that `get_config` describes."""
        return cls(**from_plain_values(config))
