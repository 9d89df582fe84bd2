import jax
import numpy as np
import pytest

from jaxcap.distflow import path_sum, subtree_sum
from jaxcap.distflow.runs import Runs
from jaxcap.distflow.tree import parallel_sum, sequential_sum

COUNT = 37


def random_tree(seed):
    """Depth first. Seed 0 is a chain, and seed 1 a star."""
    rng, parent, path = np.random.default_rng(seed), [0], [0]
    for bus in range(1, COUNT):
        del path[{0: len(path), 1: 1}.get(seed, rng.integers(1, len(path) + 1)) :]
        parent.append(path[-1])
        path.append(bus)
    return np.array(parent, np.int32)


def feeds(parent):
    """1 where the row's bus is the column's, or lies on the path to it."""
    matrix = np.eye(len(parent))
    for bus in range(1, len(parent)):
        matrix[:, bus] += matrix[:, parent[bus]]
    return matrix


@pytest.mark.parametrize("form", [sequential_sum, parallel_sum])
@pytest.mark.parametrize("towards_root", [True, False])
def test_both_forms_equal_the_path_matrix(form, towards_root):
    run = jax.jit(lambda parent, values: form(parent, values, towards_root=towards_root))
    for seed in range(8):
        parent, values = random_tree(seed), np.random.default_rng(seed).normal(size=(COUNT, 3))
        matrix = feeds(parent) if towards_root else feeds(parent).T
        np.testing.assert_allclose(run(parent, values), matrix @ values, atol=1e-13)


def test_the_sums_on_the_host_equal_the_path_matrix():
    for seed in range(8):
        parent, values = random_tree(seed), np.random.default_rng(seed).normal(size=(2, COUNT))
        runs, matrix = Runs(parent), feeds(parent)
        np.testing.assert_allclose(runs.subtree_sum(values), values @ matrix.T, atol=1e-13)
        np.testing.assert_allclose(runs.path_sum(values), values @ matrix, atol=1e-13)
        np.testing.assert_array_equal(runs.feeds(np.arange(COUNT)), matrix.T)


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_the_jacobian_of_a_sum_is_its_matrix(jacobian):
    parent, values = random_tree(3), np.ones(COUNT)
    np.testing.assert_array_equal(jacobian(subtree_sum, 1)(parent, values), feeds(parent))
    np.testing.assert_array_equal(jacobian(path_sum, 1)(parent, values), feeds(parent).T)


@pytest.mark.parametrize("values_axis", [0, None])
def test_vmap_takes_a_different_tree_for_each_case(values_axis):
    parents = np.array([random_tree(seed) for seed in range(4)])
    values = np.random.default_rng(0).normal(size=(4, COUNT) if values_axis == 0 else COUNT)
    matrices = np.array([feeds(parent) for parent in parents])
    for function, matrix in ((subtree_sum, matrices), (path_sum, matrices.mT)):
        sums = jax.vmap(function, (0, values_axis))(parents, values)
        np.testing.assert_allclose(sums, (matrix @ values[..., None])[..., 0], atol=1e-13)
