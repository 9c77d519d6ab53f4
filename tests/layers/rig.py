"""Small pipelines for the layers' tests."""

import numpy as np
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper

import sionna_rsscma as rs


def pilot_grid(precision=None, **changes):
    arguments = {"cyclic_prefix_length": 16, "num_guard_carriers": (3, 2), "dc_null": True, "precision": precision}
    arguments |= {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1, 3]}
    return ResourceGrid(5, 32, 30e3, **{**arguments, **changes})


def send(encoder, batch, seed=0):
    """Random bits [batch, 1, 1, num_bits], and their grid."""
    frame = encoder.frame
    bits = np.random.default_rng(seed).integers(2, size=(batch, 1, 1, frame.num_bits))
    return bits, ResourceGridMapper(frame.resource_grid, precision=encoder.precision)(encoder(bits))


def through_fading(encoder, batch, no, cfo=0.0, **fading):
    grid, precision = encoder.frame.resource_grid, encoder.precision
    bits, x = send(encoder, batch)
    model = rs.ExponentialRayleigh(grid.bandwidth, num_taps=3, precision=precision, **fading)
    y, h = rs.CFOOFDMChannel(model, grid, return_channel=True, cfo=cfo, precision=precision)(x, no)
    return bits, y.numpy(), h.numpy()


def blocks_of(frame, grid_values):
    """One antenna's grid as [frames·blocks, K], in double precision."""
    flat = np.asarray(grid_values, complex).reshape(len(grid_values), -1)
    return flat[:, frame.block_res].reshape(-1, frame.codebook.num_resources)


def by_block(frame, message):
    """Messages [frames, 1, 1, users, bits] as [frames·blocks, users, bits a symbol]."""
    users, width = message.shape[-2], frame.codebook.bits_per_symbol
    return np.reshape(message, (len(message), users, -1, width)).swapaxes(1, 2).reshape(-1, users, width)
