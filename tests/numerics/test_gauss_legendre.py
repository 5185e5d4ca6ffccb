import numpy as np
import pytest

from jaxosc.numerics.gauss_legendre import gauss_legendre, gauss_lobatto


@pytest.mark.parametrize("count", [1, 2, 6, 24])
def test_polynomials_are_integrated_exactly(count):
    rule = gauss_legendre(count)
    highest = 2 * count - 1
    assert rule.weights @ rule.nodes**highest == pytest.approx(1 / (highest + 1), rel=1e-12)
    partial = rule.integrals @ rule.nodes ** (count - 1)
    np.testing.assert_allclose(partial, rule.nodes**count / count, atol=1e-14)


def test_two_nodes_give_the_tableau_of_hammer_and_hollingsworth():
    root = np.sqrt(3) / 6
    expected = [[1 / 4, 1 / 4 - root], [1 / 4 + root, 1 / 4]]
    np.testing.assert_allclose(gauss_legendre(2).integrals, expected, atol=1e-15)


@pytest.mark.parametrize("count", [3, 7])
def test_the_lobatto_rule_has_both_ends_and_its_degree(count):
    nodes, weights, *_ = gauss_lobatto(count)
    degrees = np.arange(2 * count - 2)
    assert nodes.dtype == float and (nodes[0], nodes[-1]) == (0, 1)
    np.testing.assert_allclose(weights @ nodes[:, None] ** degrees, 1 / (degrees + 1), rtol=1e-14)
