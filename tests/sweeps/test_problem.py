import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from pipeline._config.choice import Choice
from pipeline._grid.setting import Setting
from pipeline._work import facts
from pipeline._work.facts import examine
from pipeline._work.problem import SweepProblem


def draw(A, *, rhs=None, G=None, seed=0, in_A_norm=False, **axes):
    problem = SweepProblem(A, rhs, examine(A), {"G.npy": G})
    setting = Setting(Choice("kaczmarz"), G="B" if G is None else "G.npy", **axes)
    return problem.system(setting, seed, 1000.0, in_A_norm)


def low_rank(m, n, rank, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal((m, rank)) @ random.standard_normal((rank, n))


def projection(A, b, x0, G):
    root = linalg.inv(linalg.sqrtm(G))
    return x0 + root @ np.linalg.pinv(A @ root, rcond=1e-10) @ (b - A @ x0)


@pytest.fixture
def no_decomposition(monkeypatch):
    monkeypatch.setattr(facts, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(sparse.csr_array, "toarray", None)


@given(
    shape=st.sampled_from([(12, 5, 5), (12, 7, 3), (4, 9, 4), (6, 9, 2)]),
    kind=st.sampled_from(["own", "diagonal", "dense", "sparse"]),
    own_rhs=st.booleans(),
    seed=st.integers(0, 99),
)
def test_x_star_is_the_G_projection_of_x0(shape, kind, own_rhs, seed):
    m, n, _ = shape
    A, root = low_rank(*shape, seed), low_rank(n, n, n, seed + 1)
    full = {"own": np.eye(n), "diagonal": np.diag(np.arange(1.0, n + 1))}.get(
        kind, root @ root.T + np.eye(n)
    )
    G = {"own": None, "diagonal": full.diagonal(), "sparse": sparse.csr_array(full)}.get(kind, full)
    system = draw(A, G=G, seed=seed, rhs=np.cos(np.arange(m)) if own_rhs else None)
    np.testing.assert_allclose(system.x_star, projection(A, system.b, system.x0, full), atol=1e-6)


@pytest.mark.parametrize("G", [None, np.linspace(1, 5, 40)])
def test_a_large_matrix_gets_the_same_answers_without_a_decomposition(no_decomposition, G):
    A = low_rank(90, 40, 25)
    values = linalg.svdvals(A)
    found = examine(sparse.csr_array(A))
    assert found.is_estimate
    assert found.condition == pytest.approx(values[0] / values[24], rel=0.01)
    system = draw(sparse.csr_array(A), G=G)
    expected = projection(A, system.b, system.x0, np.eye(40) if G is None else np.diag(G))
    np.testing.assert_allclose(system.x_star, expected, atol=1e-7)


def test_x_star_is_unknown_rather_than_wrong(no_decomposition, monkeypatch):
    monkeypatch.setattr("pipeline._work.problem._LSQR_STEPS", 3)
    assert draw(sparse.csr_array(low_rank(90, 40, 25))).x_star is None


@pytest.mark.parametrize("large", [False, True])
def test_only_a_positive_definite_matrix_is_called_so(request, large):
    if large:
        request.getfixturevalue("no_decomposition")
    n = 50
    path = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    found = examine(path)
    assert found.positive_definite
    assert found.condition == pytest.approx(1 / np.tan(np.pi / (2 * n + 2)) ** 2, rel=1e-3)
    ends = sparse.csr_array(([1.0, 1.0], ([0, n - 1], [0, n - 1])))
    for other in (path - ends, path - sparse.eye_array(n), path + sparse.eye_array(n, k=2) / 9):
        assert not examine(other.tocsr()).positive_definite


def test_a_badly_scaled_matrix_is_still_positive_definite():
    assert examine(np.diag([1e-12, 1.0, 1e12])).positive_definite


def test_the_condition_numbers_of_rank_deficient_data(data, plan_of):
    for name in ("libsvm/mushrooms", "libsvm/svmguide3", "suitesparse/nos4.mtx"):
        data(name)
    matrices = plan_of("grid.dataset=[mushrooms,svmguide3,nos4]").matrices
    conditions = [matrix["condition"] for matrix in matrices.values()]
    assert conditions == pytest.approx([226, 391, 1580], rel=5e-3)


def test_a_seed_fixes_the_system_and_the_disturbances_have_their_size():
    A = low_rank(200, 5, 5)
    clean = draw(A)
    assert np.array_equal(clean.b, draw(A, gamma=0.3).b)
    assert not np.allclose(clean.b, draw(A, seed=1).b)
    noisy, corrupted = draw(A, noise=0.1), draw(A, outliers=0.05)
    assert linalg.norm(noisy.b - clean.b) == pytest.approx(0.1 * linalg.norm(clean.b))
    np.testing.assert_allclose(A.T @ (A @ noisy.x_star - noisy.b), 0, atol=1e-9)
    assert np.count_nonzero(corrupted.b != clean.b) == 10
    assert np.array_equal(corrupted.x_star, clean.x_star)
    bounded = draw(A, lower=0.0)
    assert np.array_equal(bounded.x_star, np.maximum(clean.x_star, 0))
