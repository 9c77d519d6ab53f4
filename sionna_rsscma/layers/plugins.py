"""The decorators that give a name to a part of your own. They need no TensorFlow."""

from collections.abc import Callable

from .._support import checks
from .._support.plugins import F, PluginError, register
from .._support.spelling import choice
from ..system.channel.profile import ChannelProfile, check_profile
from ..system.settings import CHANNELS, CODES, DETECTORS, PRECODERS, RECEIVERS

_MOST_OVERSAMPLING = 16


def _checked(piece_size: int | None) -> int | None:
    return None if piece_size is None else checks.count("piece_size", piece_size)


def register_detector(name: str, *, replace: bool = False, piece_size: int | None = None) -> Callable[[F], F]:
    """Return a decorator that gives your own multi-user detector a name, for ``detector`` in the layers and in `eval`.

    Your detector works on blocks ``y = Σ_s h_s·x_s + CN(0, 1)``. The link gives it both directions, precoding, the
    cancellation of the common stream and of inter-carrier interference, and the LLRs for outer iterations.

    Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function, which gets tensors for n blocks:

    - ``y``, [n, antennas, K], with noise of variance 1. Where all streams share one channel, the antennas are already
      combined to one;
    - ``h``, [n, antennas, S, K], each stream's gain. The S streams are the J private ones. With the joint receiver, and
      in the first step of soft SIC, the K common ones follow;
    - ``symbols``, [S, M, K], each stream's alphabet. It is zero on the resources where the stream is silent;
    - ``prior``, [n, S, M], each symbol's prior as logits. It is zero unless a decoder gives feedback.

    That function returns each symbol's posterior as logits, [n, S, M]. They include the prior. It may have an attribute
    ``ops`` for the column ``detector_ops``: its operations for one block, or a function ``(num_antennas, symbols)``
    that returns them.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.
        piece_size: The most frames' worth of blocks that one call gets. The default is 1,024 blocks.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_detector("single-user")
        ... def single_user():
        ...     def detect(y, h, symbols, prior):  # It ignores the other users.
        ...         error = y[:, :, None, None] - h[:, :, :, None] * symbols
        ...         return prior - tf.reduce_sum(tf.abs(error) ** 2, axis=(1, 4))
        ...
        ...     return detect
        >>> rs.RSSCMALink(codebook="ofdma", detector="single-user")(2, 30.0)[1].shape.as_list()
        [2, 512]
    """
    return register("detector", name, DETECTORS, replace, piece_size=_checked(piece_size))


def register_receiver(name: str, *, replace: bool = False, piece_size: int | None = None) -> Callable[[F], F]:
    """Return a decorator that gives your own receiver a name, for ``receiver`` in `RSSCMALink` and in `eval`.

    Put the decorator on a factory. The factory gets the `RSSCMAEncoder`, and also ``precision`` if its signature names
    that. Each further argument becomes a key called ``name.argument``. The factory returns a function, which gets:

    - ``y``, the received grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size];
    - ``h_hat``, the channel, [batch, num_rx, num_rx_ant, num_tx, num_streams, num_ofdm_symbols, fft_size], where
      num_streams is J + 1 in a precoded downlink, and else 1;
    - ``err_var``, the variance of the error in ``h_hat``, which broadcasts to its shape;
    - ``no``, the noise variance, a scalar;
    - and those of ``private_share``, ``cfo``, ``phase_noise``, ``bits`` and ``prior`` that its signature names.
      ``bits`` is [batch, frame.num_bits], and ``prior`` has the shape of the result.

    That function returns the LLRs ``log P(b = 1 | y) - log P(b = 0 | y)``, as [batch, num_rx, 1, frame.num_bits].
    If you need no more than one block at a time, `register_detector` is simpler.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.
        piece_size: The most frames that one call gets in `eval`. Lower it if your code needs much memory, and raise it
            if it is slow on small batches. The default is as many frames as hold about 8,000 resource elements.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_receiver("hasty")
        ... def hasty(encoder, passes=2):
        ...     return rs.RSSCMADetector(encoder, mpa="max-log", num_iter=passes)
        >>> rs.RSSCMALink(receiver="hasty", **{"hasty.passes": 1})(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return register("receiver", name, RECEIVERS, replace, piece_size=_checked(piece_size))


def register_channel(
    name: str,
    *,
    replace: bool = False,
    users_differ: bool | None = True,
    channel_profile: ChannelProfile | None = None,
    piece_size: int | None = None,
) -> Callable[[F], F]:
    """Return a decorator that gives your own channel a name, for ``channel_model=`` and for the key ``channel``.

    Put the decorator on a factory. The factory gets ``(grid, num_rx, num_rx_ant)``, and also ``num_tx``,
    ``num_tx_ant`` and ``precision`` if its signature names them. Each further argument becomes a key called
    ``name.argument``.

    The factory returns a Sionna `ChannelModel`, or any function of
    ``(batch_size, num_time_steps, sampling_frequency)``. That returns the paths of ``h(t, τ) = Σ_p a_p(t)·δ(τ - τ_p)``:
    the gains a, with the shape [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, paths, num_time_steps or 1], and the
    delays τ in seconds, with the shape [batch, num_rx, num_tx, paths].

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.
        users_differ: Whether the users' links may have different statistics, such as a path loss each. A downlink then
            asks the factory for a receiver for each user. With False, one receiver stands for all users, unless
            ``cfo`` is a list. That is J times as fast.
        channel_profile: A `ChannelProfile` of its models, in place of one that is measured on their first draws.
        piece_size: The most frames that one call is asked for. The default is the whole batch.

    Example:
        >>> import sionna_rsscma as rs
        >>> @rs.register_channel("flat")
        ... def flat(grid, num_rx, num_rx_ant):
        ...     return rs.ExponentialRayleigh(grid.bandwidth, 1, num_rx=num_rx, num_rx_ant=num_rx_ant)
        >>> rs.RSSCMALink(channel_model="flat")(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    if users_differ not in (None, True, False):
        raise PluginError(f"users_differ must be True or False; got {users_differ!r}.")
    stated = {"users_differ": users_differ in (None, True), "channel_profile": check_profile(channel_profile)}
    return register("channel", name, CHANNELS, replace, piece_size=_checked(piece_size), **stated)


def register_precoder(name: str, *, replace: bool = False, piece_size: int | None = None) -> Callable[[F], F]:
    """Return a decorator that gives your own beams a name, for ``precoder`` in the layers and in `eval`.

    Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function, which gets:

    - ``h``, [n, U, num_tx_ant]: for each of n resource elements, the channels of the U users on it, as the base station
      knows them. A user receives ``h·w`` of a beam w, without a conjugate. U is the same within one call;
    - ``no``, the noise variance, a scalar;
    - and, if its signature names it, ``err_var``, [n, U]: the variance of the error in each entry of that user's h.

    That function returns the private beams as the columns of [n, num_tx_ant, U]. It may return a pair instead, whose
    second entry is the common beam, [n, num_tx_ant]. Every beam is then scaled to unit norm.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.
        piece_size: The most frames whose resource elements one call gets. The default is the whole batch.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_precoder("equal-gain")
        ... def equal_gain():
        ...     return lambda h, no: tf.linalg.adjoint(tf.sign(h))
        >>> rs.RSSCMALink(num_tx_ant=2, precoder="equal-gain", power=0.3)(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return register("precoder", name, PRECODERS, replace, piece_size=_checked(piece_size))


def register_impairment(name: str, *, at: str, oversampling: int = 1, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own impairment a name, for ``impairments`` in `RSSCMALink` and in `eval`.

    Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function or a Keras layer. That maps the time
    samples of any number of OFDM symbols with their cyclic prefixes, [batch, transmitters or receivers, antennas,
    samples], to samples of the same shape. It acts before the built-in impairments of its end.

    The link measures the linear gain ``g = E[out·conj(in)]/E|in|²``, which perfect channel state information includes,
    and counts ``out - g·in`` as distortion. At a transmitter, it scales the output back to the input's mean power.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        at: ``"tx"`` for the transmitters, or ``"rx"`` for the receivers, where the samples include the noise.
        oversampling: Give the function this many times the sample rate, and filter out what then falls outside the
            band. An amplifier needs about 4, since its distortion would otherwise alias into the band.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_impairment("clipper", at="tx", oversampling=4)
        ... def clipper(level=2.0):
        ...     return lambda samples: samples * tf.cast(level / tf.maximum(level, tf.abs(samples)), samples.dtype)
        >>> rs.RSSCMALink(impairments=["clipper"], **{"clipper.level": 1.5})(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    end, factor = choice("at", at, ("tx", "rx")), checks.count("oversampling", oversampling)
    checks.number("oversampling", factor, 1, _MOST_OVERSAMPLING)
    return register("impairment", name, (), replace, at=end, oversampling=factor)


def register_code(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own channel code a name, for ``code`` in `RSSCMALink` and in `eval`.

    Put the decorator on a factory. Each message is one block, and the factory gets its sizes ``(k, n)``, with
    ``k = round(coderate·n)`` plus the bits of any ``crc``. It also gets ``precision`` if its signature names that. Each
    further argument becomes a key called ``name.argument``. For sizes that it cannot serve, it raises `ValueError`.

    The factory returns ``(encoder, decoder)``. The encoder maps bits [blocks, k] to [blocks, n]. The decoder maps LLRs
    ``log P(1)/P(0)`` [blocks, n] to bits or to their LLRs, [blocks, k]. An optional third function returns the
    posterior LLRs of the coded bits, [blocks, n]. Without it, ``outer_iter`` is refused, and soft SIC cancels the
    common message by encoding it again.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_code("twice")
        ... def twice(k, n):
        ...     return lambda bits: tf.tile(bits, [1, 2]), lambda llr: llr[:, :k] + llr[:, k:]
        >>> rs.RSSCMALink(code="twice", coderate=0.5, power=0.2)(2, 30.0)[1].shape.as_list()
        [2, 320]
    """
    return register("code", name, CODES, replace)
