"""Quadrature rules against exact integrals of monomials."""

import itertools
from math import factorial, prod

import numpy as np
import pytest

from termwise.errors import FieldError
from termwise.fem import FEDomain, gen_block_mesh, geometry_basis, get_measure
from termwise.fem.cells import CELLS
from termwise.fem.quadrature import MAX_ORDER, Integral


def exact(cell, powers):
    if cell.is_box:
        return 1 / prod(p + 1 for p in powers)
    if cell.is_simplex:
        return prod(map(factorial, powers)) / factorial(sum(powers) + cell.tdim)
    i, j, k = powers
    if cell.kind == "wedge":
        return exact(CELLS["2_3"], (i, j)) / (k + 1)
    return factorial(k) * factorial(i + j + 2) / factorial(i + j + k + 3) / (i + 1) / (j + 1)


@pytest.mark.parametrize("desc", [desc for desc in CELLS if desc != "0_1"])
@pytest.mark.parametrize("positive", [False, True])
def test_rules_are_exact_to_rounding(desc, positive):
    cell = CELLS[desc]
    for order in range(17 if cell.tdim < 3 else 10):
        points, weights = Integral("i", order, positive=positive).get_qp(desc)
        for powers in itertools.product(range(order + 1), repeat=cell.tdim):
            if cell.is_box or sum(powers) <= order:
                value = weights @ np.prod(points**powers, axis=1)
                assert value == pytest.approx(exact(cell, powers), rel=2e-14, abs=0)


@pytest.mark.parametrize(
    ("desc", "counts"),
    [
        ("0_1", [1, 1, 1, 1, 1, 1, 1]),
        ("1_2", [1, 1, 2, 2, 3, 3, 4]),
        ("2_3", [1, 1, 3, 4, 6, 7, 12]),
        ("3_4", [1, 1, 4, 5, 11, 24, 24]),
        ("2_4", [4, 4, 9, 4, 9, 9, 16]),
        ("3_8", [8, 8, 8, 8, 27, 27, 64]),
    ],
)
def test_point_counts(desc, counts):
    assert [len(Integral("i", order).get_qp(desc)[1]) for order in range(7)] == counts


@pytest.mark.parametrize("desc", [desc for desc in CELLS if desc != "0_1"])
def test_positive_rules_replace_only_those_with_a_negative_weight(desc):
    cell = CELLS[desc]
    for order in range(24):
        plain, positive = Integral("i", order), Integral("i", order, positive=True)
        points, weights = positive.get_qp(desc)
        assert positive.order == order
        assert weights.min() > 0
        assert geometry_basis(cell.kind).values(points).min() > 0
        is_sound = plain.get_qp(desc)[1].min() > 0
        assert (weights is plain.get_qp(desc)[1]) == is_sound
        assert (positive.key_on([desc]) == plain.key) == is_sound
        assert is_sound or positive.key != plain.key


@pytest.mark.parametrize(("dim", "n_qp"), [(2, 6), (3, 14)])
def test_a_positive_rule_shares_the_measure_of_an_equal_plain_one(dim, n_qp):
    mesh = gen_block_mesh([1] * dim, [2] * dim, simplex=True)
    omega = FEDomain("d", mesh).create_region("Omega", "all")
    plain, positive = (get_measure(omega, Integral("i", 4, positive=x), "cell") for x in (0, 1))
    assert positive.n_qp == n_qp
    assert (positive is plain) == (dim == 2)


def test_highest_order():
    points, weights = Integral("i", MAX_ORDER).get_qp("2_3")
    value = weights @ (points[:, 0] ** 120 * points[:, 1] ** 80)
    assert value == pytest.approx(exact(CELLS["2_3"], (120, 80)), rel=1e-11, abs=0)


def test_x_runs_fastest():
    points, _ = Integral("i", 3).get_qp("3_8")
    assert (points > 0.5).astype(int).tolist()[:3] == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


def test_custom_rule_with_bounds():
    points, weights = np.polynomial.legendre.leggauss(3)
    integral = Integral("i", "custom", points, weights, bounds=(-1, 1))
    assert integral.integrate(lambda x: x[:, 0] ** 5) == pytest.approx(1 / 6)


def test_keys_follow_the_rule_and_not_the_name():
    assert Integral("a", 2).key == Integral("b", "2").key != Integral("a", 3).key
    one, other = (Integral("i", coors=[[0.5, y]], weights=[1]) for y in (0.5, 0.25))
    assert len({one.key, other.key, Integral("j", "custom", [[0.5, 0.5]], [1.0]).key}) == 2


def test_shell_rule_keeps_its_thickness_coordinate():
    integral = Integral("i", "custom", [[0.5, 0.5, -0.01]], [0.02])
    assert integral.get_qp("2_4")[0].shape == (1, 3)
    with pytest.raises(FieldError, match="3 coordinates, but is used on line"):
        integral.get_qp("1_2")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": -1}, "not between 0 and"),
        ({"order": 10**9}, "not between 0 and"),
        ({"order": 1.5}, "an integer or 'custom'"),
        ({"order": "custom"}, "needs both"),
        ({"bounds": (0, 1)}, "bounds go with"),
        ({"coors": [[0.1], [0.2]], "weights": [1, 1, 1]}, "one weight for each point"),
        ({"coors": [[np.nan]], "weights": [1]}, "not finite"),
        ({"coors": [["a"]], "weights": [1]}, "real numbers"),
        ({"coors": [[0.5]], "weights": [1], "bounds": (1, 1)}, "not an interval"),
    ],
)
def test_bad_rules_are_refused(arguments, message):
    with pytest.raises(FieldError, match=message):
        Integral("i", **arguments)
