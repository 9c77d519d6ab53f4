"""Sionna's resource grid mapper, for Keras models."""

from typing import Any

import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper

from .core.grid import check_grid
from .core.layer import PhyLayer
from .core.saving import register
from .core.tensors import as_tensor, check_shape, reshape_last


@register
class GridMapper(PhyLayer):
    """Places data symbols and pilots on a resource grid. It is Sionna's `ResourceGridMapper` as a Keras layer.

    A functional `keras.Model` can neither call nor save a Sionna block, so it needs this layer.

    Args:
        resource_grid: The `ResourceGrid`.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting. It must be the grid's.

    Call arguments:
        - ``x``: the data symbols, [batch, num_tx, num_streams_per_tx, num_data_symbols].

    Returns:
        The grid, [batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size].

    Example:
        >>> GridMapper(ResourceGrid(2, 8, 15e3))(tf.ones([5, 1, 1, 16])).shape.as_list()
        [5, 1, 1, 2, 8]
    """

    def __init__(self, resource_grid: ResourceGrid, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__({"resource_grid": resource_grid}, precision, **kwargs)
        grid = self.resource_grid = check_grid(resource_grid)
        if grid.precision != self.precision:
            raise ValueError(
                f"The ResourceGrid has precision={grid.precision!r}, but the layer has {self.precision!r}. Give "
                "both the same."
            )
        self._mapper = ResourceGridMapper(grid, precision=self.precision)
        self._axes = {"batch": None, "num_tx": grid.num_tx, "num_streams_per_tx": grid.num_streams_per_tx}
        self._axes["num_data_symbols"] = int(grid.num_data_symbols)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        """Return the resource grid that holds the data symbols ``x`` and the pilots."""
        grid = self.resource_grid
        x = as_tensor("x", x, self.cdtype)
        check_shape("x", x, self._axes)
        if self._axes["num_data_symbols"] == grid.num_resource_elements:
            # With nothing but data, Sionna's scatter would be a slow way to reshape.
            return reshape_last(x, 1, [grid.num_ofdm_symbols, grid.fft_size])
        return tf.ensure_shape(self._mapper(x), [*x.shape[:3], grid.num_ofdm_symbols, grid.fft_size])
