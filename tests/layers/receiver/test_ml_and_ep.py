"""ML against exhaustive search, and EP against dense matrices, on both back ends."""

from itertools import combinations

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.codebook.elimination import elimination_order
from sionna_rsscma.kernels import gaussians
from sionna_rsscma.kernels.ep import eliminations
from sionna_rsscma.system import qam_points
from tests.layers.rig import by_block, send
from tests.oracles import bit_llrs, complex_normal, exhaustive_uplink_llrs, plain_ep, random_codewords, random_graph
from tests.support import long

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:EP may have an error floor")
backends = pytest.mark.parametrize("backend", ["tensorflow", "numba"])
IRREGULAR = [[1, 1, 1, 0, 1], [0, 1, 0, 1, 0], [1, 0, 1, 1, 0]]
SHARE = 0.3


def graph_of(pairs):
    """The factor graph with a user on each of these pairs of resources."""
    resources = np.array(list(pairs))
    return (np.arange(resources.max() + 1)[:, None, None] == resources).any(axis=-1)


def irregular(size):
    return rs.Codebook(random_codewords(np.random.default_rng(0), IRREGULAR, size), layout="JMK")


TEN_USERS = random_codewords(np.random.default_rng(0), graph_of(combinations(range(5), 2)), 8)


class Blocks:
    """Three frames through a random channel with two antennas, as a detector's inputs and as plain blocks."""

    def __init__(self, codebook, alpha, direction, no, precision="double", seed=0):
        book, rng = rs.Codebook.of(codebook, "uplink"), np.random.default_rng(seed)
        num_users, size, num_resources = book.codewords.shape
        num_tx = num_users if direction == "uplink" else 1
        grid = ResourceGrid(1, 2 * num_resources, 15e3, num_tx=num_tx, precision=precision)
        self.frame = frame = rs.Frame(grid, book, alpha)
        self.encoder = rs.RSSCMAEncoder(frame, SHARE, precision=precision)
        self.bits, x = send(self.encoder, 3, seed)
        h = complex_normal(rng, 3, 1, 2, num_tx, 1, 1, grid.fft_size)
        y = np.sum(h * x.numpy()[:, None, None], axis=(3, 4)) + no**0.5 * complex_normal(rng, 3, 1, 2, 1, grid.fft_size)
        self.inputs = y, h, 0.0, no
        self.prior = rng.normal(0, 2, self.bits.shape)
        self.alphabets = book.codewords * np.sqrt((SHARE if alpha else 1) / book.load_factor)
        owners = np.arange(num_users)
        if alpha:
            common = np.sqrt(1 - SHARE) * np.eye(num_resources)[:, None] * qam_points(size)[:, None]
            self.alphabets = np.concatenate([self.alphabets, common])
            owners = np.concatenate([owners, np.arange(num_resources)])
        self.y = y[:, 0, :, 0][..., frame.block_res].swapaxes(1, 2).reshape(-1, 2, num_resources) / no**0.5
        gains = h[:, 0, :, owners % num_tx, 0, 0][..., frame.block_res].swapaxes(2, 3)
        self.gains = gains.reshape(len(owners), *self.y.shape) / no**0.5

    def arranged(self, llrs):
        parts = self.frame.split(llrs)[::-1]
        return np.concatenate([by_block(self.frame, part) for part in parts if part.shape[-1]], axis=1)

    def llrs(self, with_prior=False, **keys):
        detector = rs.RSSCMADetector(self.encoder, "joint", precision=self.encoder.precision, **keys)
        return self.arranged(detector(*self.inputs, prior=self.prior if with_prior else None))


@backends
@pytest.mark.parametrize(
    ("codebook", "alpha", "direction", "rule", "with_prior"),
    [
        ("huawei", 0, "uplink", "sum-product", True),
        ("li2022", 0, "downlink", "max-log", False),
        (irregular(4), 0.5, "uplink", "sum-product", True),
        (irregular(4), 0.5, "downlink", "sum-product", False),
        long(irregular(2), 0.5, "uplink", "max-log", True),
        long(irregular(8), 0, "uplink", "sum-product", True),
        long("huawei", 0.5, "uplink", "sum-product", True),
        long("ofdma", 0.5, "uplink", "sum-product", True),
    ],
)
def test_ml_gives_the_llrs_of_a_brute_force_sum(codebook, alpha, direction, rule, with_prior, backend):
    blocks = Blocks(codebook, alpha, direction, 0.1)
    priors = blocks.arranged(blocks.prior) if with_prior else None
    reduce = np.max if rule == "max-log" else logsumexp
    expected = exhaustive_uplink_llrs(blocks.alphabets, blocks.y, blocks.gains, 1, priors, reduce)
    np.testing.assert_allclose(blocks.llrs(with_prior, detector="ml", mpa=rule, backend=backend), expected, atol=1e-8)


@backends
def test_ml_is_exact_at_60_db_in_single_precision_and_with_an_empty_resource(backend):
    codewords = random_codewords(np.random.default_rng(0), [*IRREGULAR, [0] * 5], 4)
    blocks = Blocks(rs.Codebook(codewords, layout="JMK"), 0, "uplink", 1e-6, "single")
    expected = exhaustive_uplink_llrs(blocks.alphabets, blocks.y, blocks.gains, 1)
    np.testing.assert_allclose(blocks.llrs(detector="ml", backend=backend), expected, rtol=1e-4)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.booleans())
def test_the_order_of_elimination_gives_every_marginal_on_any_graph(seed, is_joint):
    rng = np.random.default_rng(seed)
    order = elimination_order(random_graph(rng, 4, 7), 2, is_joint)
    inputs = order.scopes[: 4 + len(order.results)]
    factors = dict(enumerate([*(rng.random(2 ** len(scope)) for scope in inputs), np.ones(1)]))
    for step in order.steps:
        entries, terms = order.offsets(step)
        first, second = terms[:, :, None] + entries[:, None]
        factors[step.target] = np.sum(factors[step.first][first] * factors[step.second][second], axis=0)
    operands = [part for n, scope in enumerate(inputs) for part in (factors[n].reshape([2] * len(scope)), scope)]
    for symbol, result in enumerate(order.results):
        ratios = np.einsum(*operands, [symbol]) / factors[4 + symbol] / factors[result]
        assert ratios[0] == pytest.approx(ratios[1])


def test_elimination_needs_far_fewer_terms_than_a_list_of_all_combinations():
    # A list has M^J rows, each with K - 1 products and J sums. The 2^20 rows at 5×10 shrink to a tenth and less.
    cube = [(a, b) for a, b in combinations(range(8), 2) if (a ^ b).bit_count() == 1]
    for pairs, most in ((combinations(range(4), 2), 0.2), (combinations(range(5), 2), 0.05), (cube, 0.001)):
        graph = graph_of(pairs)
        num_resources, num_users = graph.shape
        assert sum(elimination_order(graph, 4, False).terms) < most * 4**num_users * (num_resources - 1 + num_users)


@backends
@pytest.mark.parametrize(
    ("codebook", "alpha", "direction", "variant"),
    [
        ("huawei", 0, "uplink", "widely-linear"),
        (irregular(4), 0.5, "uplink", "circular"),
        (irregular(8), 0.5, "downlink", "widely-linear"),
        long(
            rs.Codebook.generate("sdma", num_users=7, codebook_size=16, direction="uplink"),
            0.5,
            "uplink",
            "widely-linear",
        ),
    ],
)
def test_ep_agrees_with_dense_matrices(codebook, alpha, direction, variant, backend):
    blocks = Blocks(codebook, alpha, direction, 0.05)
    priors = blocks.arranged(blocks.prior)
    width = priors.shape[-1]
    labels = (np.arange(2**width)[:, None] >> np.arange(width)[::-1]) & 1
    expected = []
    for block, prior in enumerate(priors @ labels.T):
        inputs = blocks.alphabets, blocks.y[block], blocks.gains[:, block], prior
        expected.append(bit_llrs(plain_ep(*inputs, 4, 0.2, variant == "circular") + prior))
    keys = {"detector": "ep", "num_iter": 4, "damping": 0.2, "ep_variant": variant, "backend": backend}
    np.testing.assert_allclose(blocks.llrs(True, **keys), expected - priors, atol=1e-6)


@backends
def test_ep_is_exact_where_each_stream_is_alone(backend):
    blocks = Blocks("ofdma", 0, "uplink", 0.1, "single")
    np.testing.assert_allclose(blocks.llrs(detector="ep", backend=backend), blocks.llrs(), rtol=1e-4, atol=1e-4)


@backends
@pytest.mark.parametrize("detector", ["ep", "ml"])
def test_no_noise_no_channel_and_sure_priors_give_finite_and_right_llrs(detector, backend):
    blocks = Blocks("huawei", 0, "uplink", 1e-30, "single")
    y, h, *_ = blocks.inputs
    layer = rs.RSSCMADetector(blocks.encoder, detector=detector, backend=backend)
    for prior in (0 * blocks.prior, np.where(blocks.bits, np.inf, -np.inf)):
        llr = layer(y, h, 0.0, 0.0, prior=prior).numpy()
        assert np.isfinite(llr).all()
        np.testing.assert_array_equal(llr > 0, blocks.bits)
    np.testing.assert_allclose(layer(0 * y, 0 * h, 0.0, 0.1, prior=blocks.prior), 0, atol=1e-5)
    assert np.isnan(layer(np.nan * y, h, 0.0, 0.1, prior=blocks.prior)).all()


@pytest.mark.parametrize("keys", [{"detector": "ml"}, {"detector": "ep", "damping": 0.4, "num_iter": 2}], ids=str)
def test_a_link_is_rebuilt_from_its_config_and_its_gradient_is_right(keys):
    frame = rs.Frame(ResourceGrid(1, 6, 15e3, precision="double"), irregular(2), 0)
    first = rs.RSSCMALink(frame, "rayleigh", train_codebook=True, hard_out=False, precision="double", **keys)
    link = rs.RSSCMALink.from_config(first.get_config() | {"name": "copy"})
    assert link.detector.get_config().items() >= keys.items()
    [weight] = link.trainable_weights
    direction = np.random.default_rng(0).normal(size=weight.shape)

    def loss():
        sionna.phy.config.seed = 1
        b, llr = link(4, 5.0)
        return tf.reduce_mean(tf.nn.softplus(llr * (1 - 2 * b)))

    with tf.GradientTape() as tape:
        before = loss()
    gradient = tape.gradient(before, weight)
    weight.assign_add(1e-7 * direction)
    assert float(loss() - before) / 1e-7 == pytest.approx(np.sum(gradient * direction), rel=1e-3)


@pytest.mark.parametrize("detector", ["ml", long("ep")])
def test_xla_gives_the_eager_llrs_over_several_tiles(detector):
    encoder = Blocks("huawei", 0, "uplink", 0.1, "double").encoder
    rng = np.random.default_rng(0)
    y, h = complex_normal(rng, 100, 1, 2, 1, 8), complex_normal(rng, 100, 1, 2, 6, 1, 1, 8)
    layer = rs.RSSCMADetector(encoder, detector=detector, precision="double")
    compiled = tf.function(lambda y, h: layer(y, h, 0.0, 0.5), jit_compile=True)
    np.testing.assert_allclose(compiled(y, h), layer(y, h, 0.0, 0.5), atol=1e-6)


class Counted:
    """A value that counts the operations on it."""

    total = 0

    def _count(self, _):
        Counted.total += 1
        return self

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _count


def test_the_operations_are_those_of_the_manuals_formulas(monkeypatch):
    def count(function, *arguments):
        Counted.total = 0
        function(*arguments)
        return Counted.total

    encoder = Blocks("huawei", 0.5, "uplink", 1).encoder
    rs.RSSCMADetector(encoder, detector="ep")  # Its import must see the real functions.
    for name in ("at_least", "is_below"):
        monkeypatch.setattr(gaussians, name, Counted._count)
    x, rule = Counted(), gaussians.Rule(1, 0.3, False, 0.005, 0.7, 0.03)
    vector, matrix = gaussian = (x,) * 2, (x,) * 4
    on_an_edge = count(gaussians.belief, x, (x,) * 5, rule) + count(gaussians.coefficients, gaussian)
    on_an_edge += count(gaussians.next_message, gaussian, gaussian, gaussian, rule)
    for_a_stream = count(gaussians.minus_applied, vector, matrix, vector) + count(gaussians.product, matrix, matrix)
    pivot, pair = count(gaussians.posterior, gaussian, gaussian), count(gaussians.minus_product, matrix, matrix, matrix)
    left = [step.high - step.low for step in eliminations(0, 3)]
    at_a_resource = sum(pivot + for_a_stream * n + pair * n * (n + 1) // 2 for n in left)

    def operations(*arguments, **keys):
        return rs.RSSCMADetector(encoder, *arguments, **keys).operations(num_rx_ant=2)

    assert operations(detector="ep") == 4 * 4 * 2 * 3 * 6 + 10 * (12 * (26 * 4 + on_an_edge) + 4 * at_a_resource)
    tables, joint_tables = 4 * (12 * (12 + 64) + 64), 4 * (12 * (16 + 256) + 256)
    iteration = 4 * 2 * (3 * 16 + 2 * 64) + 6 * 4 * 2
    assert operations() == tables + 10 * iteration
    assert operations("joint", num_iter=3) == joint_tables + 3 * iteration + 4 * 4 * 256
    assert operations("soft-sic") == joint_tables + 4 * 4 * 256 + operations()
    assert operations(leakage_iter=2) == operations() + 2 * operations(num_iter=4)
    large = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(1, 16, 15e3), rs.Codebook.generate("generated", codebook_size=8)))
    both, last, earlier = (rs.RSSCMADetector(large, **keys) for keys in ({"leakage_iter": 1}, {}, {"num_iter": 5}))
    assert both.operations() == last.operations() + earlier.operations()
    terms = elimination_order(encoder.frame.codebook.factor_graph, 4, False).terms
    assert operations(detector="ml") == tables + 2 * sum(terms)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"codebook": "sdma", "num_users": 6, "codebook_size": 16}, r'16\^6 combinations.*detector = "ep"'),
        ({"codebook": TEN_USERS, "detector": "ml"}, '"mpa"'),
        ({"detector": "ep", "damping": 1}, "damping"),
        ({"detector": "lmmse"}, "register_detector"),
        ({"codebook": "noma", "num_users": 12, "codebook_size": 16, "detector": "ep"}, "132 dB"),
    ],
)
def test_a_misfit_names_its_fix(keys, message):
    with pytest.raises(ValueError, match=message):
        rs.RSSCMALink(direction="uplink", **keys)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"damping": 0.5}, "damping"),
        ({"detector": "ml", "num_iter": 3}, "num_iter"),
        ({"detector": "ep", "mpa": "max-log"}, "mpa"),
    ],
)
def test_a_key_of_another_detector_warns(keys, name):
    with pytest.warns(UserWarning, match=f"{name} .*no effect"):
        rs.RSSCMALink(**keys)


def test_a_codebook_past_the_mpas_limit_has_its_figures_of_merit_and_its_picture():
    book = rs.Codebook.generate("sdma", num_users=16, codebook_size=64, direction="uplink")
    assert book.superimposed_papr_db == pytest.approx(10 * np.log10(16 * 98 / 42))
    assert book.min_distance < 1e-9
    assert len(book.plot().axes[0].lines) == 17
