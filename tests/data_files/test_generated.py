"""A generated matrix has the size, condition number, rank, density and coherence asked for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from storage._datasets import DatasetSpec, Gaussian, content_hash, obtain


def made(*size, **options):
    return obtain(DatasetSpec(name="made", gaussian=Gaussian(*size, **options))).matrix


@given(
    st.integers(20, 70),
    st.integers(20, 70),
    st.sampled_from([None, 1.0, 30.0, 1e5]),
    st.sampled_from([None, 2, 15]),
    st.sampled_from([None, 0.2, 0.95, 1.0]),
    st.booleans(),
)
def test_every_combination(m, n, condition, rank, density, gram):
    options = {"condition": condition, "rank": rank, "density": density, "gram": gram}
    A = made(m, n, **options)
    assert content_hash(A) == content_hash(made(m, n, **options))
    assert A.shape == (n if gram else m, n) and sparse.issparse(A) == ((density or 1) < 1)
    A = A.toarray() if sparse.issparse(A) else A
    values = np.linalg.svd(A, compute_uv=False)
    values = values[values > 1e-11 * values[0]]
    if rank or condition:
        assert len(values) == (rank or min(m, n))
    if condition:
        assert values[0] / values[-1] == pytest.approx(condition, rel=1e-6)
    if density and not gram:
        assert np.count_nonzero(A) / A.size == pytest.approx(density, rel=0.15)


@pytest.mark.parametrize("coherence", [0, 0.3, 0.9])
@pytest.mark.parametrize("rank", [None, 150])
def test_coherence_is_the_mean_cosine_between_rows(coherence, rank):
    A = made(300, 400, coherence=coherence, rank=rank)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    assert (A @ A.T)[np.triu_indices(300, 1)].mean() == pytest.approx(coherence, abs=0.03)
    assert np.linalg.matrix_rank(A) == (rank or 300)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": 6}, "from 1 to 5"),
        ({"condition": 0.5}, "condition is 0.5"),
        ({"condition": float("nan")}, "condition is nan"),
        ({"condition": 2, "rank": 1}, "rank 1"),
        ({"density": 0}, "density is 0"),
        ({"density": 2}, "density is 2"),
        ({"density": 0.05, "rank": 5}, "too few entries"),
        ({"coherence": 1}, "coherence is 1"),
        ({"coherence": 0.5, "condition": 9}, "rank alone"),
    ],
)
def test_what_cannot_be_made(options, cause):
    with pytest.raises(ValueError, match=cause):
        made(9, 5, **options)
