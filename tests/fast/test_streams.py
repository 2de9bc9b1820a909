import numba
import numpy as np
import pytest
from scipy import stats

from fast import records, streams


@numba.njit
def draw(held, key, replica, out, what, mean):
    stream = held[0]
    streams.seed(stream, key, replica)
    if what == 1:
        streams.fill_uniform(stream, out, len(out))
    elif what == 2:
        streams.fill_exponential(stream, out, len(out))
    elif what == 3:
        for k in range(len(out)):
            out[k] = streams.poisson(stream, mean)
    elif what == 4:
        streams.fill_indices(stream, out.view(np.int64), len(out), int(mean))


def sample(what, n, mean=0.0, replica=0):
    held, out = records.zeros(streams.Stream, 1), np.zeros(n)
    draw(held, np.random.SeedSequence(1).generate_state(4, np.uint64), replica, out, what, mean)
    return out if what else held["state"][0]


def test_each_lane_is_xoshiro256_plus_plus():
    def rotate(x, k):
        return (x << k | x >> 64 - k) % 2**64

    def words(a, b, c, d):
        for _ in range(5):
            yield (rotate((a + d) % 2**64, 23) + a) % 2**64
            a, b, c, d = a ^ d ^ b, b ^ c ^ a, (c ^ a ^ b << 17) % 2**64, rotate(d ^ b, 45)

    assert next(words(1, 2, 3, 4)) == 41943041
    lanes = sample(0, 0)[:32].reshape(4, 8).T.tolist()
    expected = np.array([[(word >> 12) / 2**52 for word in words(*lane)] for lane in lanes])
    np.testing.assert_array_equal(sample(1, 40), expected.T.ravel())


@pytest.mark.parametrize("limit", [1, 7, 10**9])
def test_indices_are_the_uniform_numbers_scaled_and_rounded_down(limit):
    indices = sample(4, 10**5, float(limit)).view(np.int64)
    np.testing.assert_array_equal(indices, np.floor(limit * sample(1, 10**5)))


def test_no_two_replicas_or_lanes_share_a_word_of_state():
    words = np.concatenate([sample(0, 0, replica=k)[:32] for k in range(1000)])
    assert len(np.unique(words)) == len(words)


def test_exponential_numbers_are_the_logarithm_of_the_uniform_ones():
    np.testing.assert_allclose(sample(2, 10**6), -np.log1p(-sample(1, 10**6)), 1e-14, 1e-17)


@pytest.mark.parametrize("mean", [0.3, 9.9, 10, 37.5, 2000, 2**19])
def test_poisson_numbers_follow_their_law(mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(1e-4, 1 - 1e-4, 60), mean))
    seen = np.bincount(
        np.searchsorted(edges, sample(3, 10**6, float(mean))), minlength=len(edges) + 1
    )
    law = np.diff(stats.poisson.cdf(edges, mean), prepend=0, append=1)
    assert stats.chisquare(seen, 10**6 * law).pvalue > 1e-5
