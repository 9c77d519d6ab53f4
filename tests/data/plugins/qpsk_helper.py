import numpy as np


def qpsk_llrs(frame, y, h_hat, no):
    matched = np.sum(h_hat[:, :, :, 0, 0].conj() * y, axis=2).reshape(*y.shape[:2], -1)[..., frame.block_res.T]
    llrs = -np.sqrt(8) * np.stack([matched.real, matched.imag], axis=-1) / no
    return llrs.reshape(*y.shape[:2], 1, -1).astype(np.float32)
