"""The oscillators: carrier frequency offset and phase noise, on time samples and on resource grids."""
