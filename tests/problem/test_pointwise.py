"""Material functions in pieces give what one call with all points gives, and nothing else."""

import math
from functools import partial, wraps
from types import SimpleNamespace

import numpy as np
import pytest
from numpy import sin, zeros
from problem_cases import DESCS, box, rough_box

import termwise as tw
from termwise.errors import MaterialError
from termwise.fem import measure as measures
from termwise.problem import pointwise
from termwise.problem.functions import call_at

# SfePy's problem files assign to `.shape`, which NumPy 2.5 deprecates.
pytestmark = pytest.mark.filterwarnings("ignore:Setting the shape:DeprecationWarning")

CENTRE, SETTINGS, ROW = np.array([0.5, 0.25, 0.0]), {"slope": 2.0}, np.ones((1, 3))
TS = SimpleNamespace(time=0.75, step=3, dt=0.25, other=1.0)
CALLS = 0


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pointwise, "PIECE", 20)
    monkeypatch.setattr(pointwise, "LEAST", 1)


def measure_of(mesh, kind="cell"):
    selector = "all" if kind == "cell" else "vertices of surface"
    region = tw.FEDomain("d", mesh).create_region("Part", selector, kind)
    return measures.get_measure(region, tw.Integral("i", order=2), kind)


@pytest.fixture(scope="module")
def measure():
    return measure_of(rough_box("3_4", 2))


def at_once(function, measure, **offered):
    points = measure.new_coordinates(False)
    return call_at(function, TS, points.reshape(-1, points.shape[-1]), **offered)


def helper(a, power=2, *, shift=1.0):
    return a**power + shift


def scaled(factor):
    return lambda x: factor * x[:, 0]


def in_steps(x):
    a, b, _ = x.T
    total = a * b
    alias = total
    for k in range(3):
        total += sin(k * x[..., k])
    return alias


def as_in_sfepy(ts, coors, mode=None, term=None, **kwargs):
    if mode != "qp" or term is None:
        return None
    value = ts.time * coors[:, 0] + kwargs.get("gain", 1.0)
    value.shape = (coors.shape[0], 1, 1)
    return {"c": value, "D": value * np.eye(3), "k": 2, "f": coors.reshape((len(coors), 3, 1))}


def item_by_item(ts, coors, **kwargs):
    n = coors.shape[0]
    c, f, g = np.empty((n, 1, 1)), zeros([n, 3], dtype=complex), np.empty_like(coors)
    c[:, 0, 0] = 1 + coors[:, 0] * coors[:, 1]
    f[:, :2], f[..., 2] = coors[:, 1:], 2j
    g[:] = CENTRE
    view = g[:, 1]
    view += c[:, 0, 0]
    D = np.tile(np.eye(3), (n, 1, 1))
    D[:, 0, 1] -= coors[:, 2]
    constant = np.zeros((2, 2))
    constant[0] = np.ones(2) + np.full(2, 3) + np.tile(0.5, 2)
    return {"c": c, "f": f, "g": g, "D": D, "k": constant}


def assigns(key, value, make=np.zeros_like):
    def function(x):
        out = make(x)
        out[key] = value(x)
        return out

    return function


def piecewise(x):
    c, inner = np.ones((len(x), 2, 2)), x[:, 0] < 0.4
    c[inner] = np.eye(2)
    c[inner, 0, 1] = 3 + x[inner, 1] * x[x[:, 0] < 0.4][:, 2]
    c[x[:, 1] > 0.5, ..., 0] *= x[x[:, 1] > 0.5, :2]
    c[x[:, 2] > 7] = 0
    return c


def masked(value, key=lambda x: x[:, 0] < 0.5):
    def function(x):
        out = x.copy()
        out[key(x)] = value(x)
        return out

    return function


def changes_its_mask(x):
    mask = x[:, 0] < 0.5
    chosen = x[mask]
    mask[...] = x[:, 1] < 0.5
    out = x.copy()
    out[mask] = chosen
    return out


POINTWISE = [
    lambda x: x,
    piecewise,
    masked(lambda x: CENTRE),
    masked(lambda x: 2 * x[x[:, 0] < 0.5]),
    lambda x: x @ CENTRE + np.dot(x, CENTRE) * x.dot(ROW.T)[:, 0] + CENTRE @ x.T,
    lambda x: np.dot(np.eye(3)[:2] + 1, x.T).T,
    lambda x: np.clip(x, 0.25, x[:, :1] + 0.5),
    lambda x: (x > 0.5).astype(float),
    item_by_item,
    assigns((..., slice(2)), lambda x: x[:, 2:]),
    lambda x: np.ones(len(x)) + np.full(len(x), 2) * np.ones_like(x[:, 0], dtype=int),
    lambda x: np.full((len(x), 3), CENTRE) * np.ones(x.shape, dtype=None),
    lambda x: np.full(len(x), 7),
    lambda x: np.tile(ROW * CENTRE, (len(x), 2)),
    lambda x: np.tile(2.0, len(x)),
    lambda x: np.zeros_like(x.T).T,
    lambda x: 1 + x[:, 0] * x[:, 1] + x[:, -1] ** 2,
    lambda x, t: np.exp(-t * x[:, 1]) * math.cos(t) * np.pi,
    lambda x: np.where(x[:, 0] > 0.5, 2, abs(x[:, 1] - 1)),
    lambda x: (x[:, 0] < 0.3) & ~(x[:, 1] > 0.5),
    lambda x: np.linalg.norm(x - CENTRE, axis=1),
    lambda x: ((x * ROW) ** 2).sum(axis=-1) + np.sum(x.T, axis=0) + sum(x.T),
    lambda x: x[:, :, None] * x[:, np.newaxis],
    lambda x: SETTINGS["slope"] * helper(x[:, :2]) * 1j,
    lambda x: {"c": x[:, 0].reshape(-1, 1, 1)},
    scaled(3.0),
    in_steps,
    as_in_sfepy,
    tw.Function("f", as_in_sfepy, extra_args={"gain": 4.0}),
]


@pytest.mark.parametrize("function", POINTWISE)
def test_formulas_are_taken_in_pieces(function, measure):
    offered = {"mode": "qp", "term": object(), "problem": None}
    found = pointwise.in_pieces(function, TS, measure, **offered)
    expected = at_once(function, measure, **offered)
    if not isinstance(expected, dict):
        found, expected = {"": found}, {"": expected}
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-15, strict=True)


def forgiving(x):
    try:
        return x[:, 0] - x.sum()
    except Exception:
        return x[:, 0]


def with_other_signature():
    @wraps(lambda x, t: x)
    def function(*args):
        return args[0]

    return function


NOT_POINTWISE = [
    lambda x: x[:, 0] - x[:, 0].min(),
    lambda x: x[:, 0] - min(x[:, 0]),
    lambda x: x - x[0],
    lambda x: x[::-1],
    lambda x: x[np.array([0, 1])],
    lambda x: x[True],
    lambda x: x / x.sum(axis=0),
    lambda x: x / np.sum(x),
    lambda x: x / np.linalg.norm(x),
    lambda x: x / sum(x),
    lambda x: x / len(x),
    lambda x: x / x.shape[0],
    lambda x: x if len(x) == 20 else -x,
    lambda x: x if x.shape != (20, 3) else -x,
    lambda x: x if f"{len(x)}" > "3" else -x,
    lambda x: x * np.array(x.shape)[0],
    lambda x: x if x[:, 0] else -x,
    lambda x: x.T,
    lambda x: x.reshape(-1, 1),
    lambda x: x.reshape(3, -1).T,
    lambda x: x.T.reshape(-1, 3),
    lambda x: x[:, :1] * x[:, 0],
    lambda x: x[:, 0] * np.eye(20)[0],
    lambda x: x @ x.T,
    lambda x: x.T @ x,
    lambda x: x[:, 0] @ np.ones(20),
    lambda x: np.eye(20) @ x,
    lambda x: np.dot(np.eye(20), x),
    lambda x: (x.T @ np.eye(20)).T,
    lambda x: x @ np.ones((20, 3, 3)),
    lambda x: x.astype("O"),
    lambda x: (1j * x).astype(float),
    lambda x: x[x[:, 0] > -1],
    lambda x: x[x[:, 0] < 0.5].reshape(-1, 3),
    lambda x: x[(x[:, 0] > 0.5).astype(int)],
    lambda x: x * np.ones(len(x[x[:, 0] > -1]))[:, None],
    masked(lambda x: x),
    masked(lambda x: x[x[:, 1] < 0.5]),
    masked(lambda x: x[x[:, 0] < 0.5].sum(axis=0)),
    masked(lambda x: np.ones((20, 3)), lambda x: x[:, 0] > -1),
    masked(lambda x: 1.0, lambda x: x > 0.5),
    changes_its_mask,
    lambda x: np.add.accumulate(x),
    lambda x: np.cumsum(x[:, 0]),
    lambda x: np.where(x[:, 0])[0],
    lambda x: np.array([x[:, 0], x[:, 1]]).T,
    lambda x: [x[:, 0]],
    lambda x: x if isinstance(x, np.ndarray) else -x,
    lambda x: x * np.random.default_rng(0).random(),
    lambda x: 1.0,
    lambda ts, coors: coors * ts.other,
    lambda ts, coors, term: coors if term else -coors,
    lambda ts, coors, term: coors if term == 1 else -coors,
    lambda ts, coors, term: {"c": coors, "other": term},
    assigns(0, lambda x: 1.0),
    assigns(slice(None, None, 2), lambda x: 1.0),
    assigns(..., lambda x: len(x)),
    assigns(..., lambda x: np.ones((20, 1))),
    assigns(..., lambda x: 1j * x),
    assigns(..., lambda x: x, lambda x: np.zeros(x.shape, int)),
    assigns(..., lambda x: x, lambda x: np.zeros((20, 3))),
    assigns(..., lambda x: x[:, 0], lambda x: np.zeros((len(x), 20))),
    lambda x: np.zeros((len(x), len(x))),
    lambda x: np.zeros((3, len(x))),
    lambda x: np.zeros(len(x), dtype="O"),
    lambda x: np.zeros_like(x, shape=(20, 3)),
    lambda x: np.full(len(x), len(x)),
    lambda x: np.full(len(x), np.eye(20)[0]),
    lambda x: np.tile(CENTRE, len(x)),
    lambda x: x[:, 0] * np.tile(ROW, len(x)).sum(axis=1),
    lambda x: np.tile(np.eye(3), (len(x), 1)),
    lambda x: np.tile(x, (2, 1)),
    forgiving,
    with_other_signature(),
    partial(helper, power=3),
]


@pytest.mark.parametrize("function", NOT_POINTWISE)
@pytest.mark.parametrize("cells", [2, 5])  # With 5, even the last piece has 20 points.
def test_all_else_is_left_to_one_call(function, cells):
    measure = measure_of(rough_box("3_4", cells))
    assert pointwise.in_pieces(function, TS, measure, term=[]) is None


def random_formula(rng, depth):
    """Return an expression of x with an entry for each point; some mix points."""
    if not depth:
        leaves = ["x[:, 0]", "x.T[1]", "x[..., -1]", "x[None, :, 1][0]", "x.sum(axis=1)"]
        return rng.choice(leaves)
    forms = ["({} + {})", "({} * {})", "np.sin({})", "np.where({} > 0.5, {}, 2.0)"]
    forms += ["np.maximum({}, {})", "({}[:, None] * CENTRE).T[1]", "{}.reshape(-1, 1)[:, 0]"] * 2
    forms += ["({} * np.ones(len({})))", "(np.tile(CENTRE, (len({}), 1))[:, 1] - {})"]
    forms += ["assigns((..., 1), lambda x: {})(x)[:, 1]"]
    forms += [
        "({}[:, None] * CENTRE @ CENTRE)",
        "masked(lambda x: {}[x[:, 0] < 0.5, None])(x)[:, 0]",
    ]
    forms += ["{}[::-1]", "({} - {}[3])", "({}[:, None] * {}).sum(axis=1)", "({} / len({}))"]
    return rng.choice(forms).format(*(random_formula(rng, depth - 1) for _ in range(2)))


def test_random_formulas(measure):
    rng, n_taken = np.random.default_rng(0), 0
    for _ in range(300):
        text = random_formula(rng, 3)
        function = eval(f"lambda x: {text}")
        if (found := pointwise.in_pieces(function, TS, measure)) is not None:
            np.testing.assert_allclose(found, at_once(function, measure), rtol=1e-14, err_msg=text)
            n_taken += 1
    assert 50 < n_taken < 250


def test_effects_happen_once(measure, capsys):
    seen, table, counter, total, shaped, count = [], {}, np.zeros(1), np.zeros(1), np.ones(1), 0
    state, items = SimpleNamespace(n=0), np.zeros(1)

    def appends(x):
        seen.append(len(x))
        return x

    def stores(x):
        table["x"] = x
        return x

    def adds(x, alias=counter):
        alias += 1
        return x

    def sets_item(x):
        items[0] += 1
        return x

    def writes_out(x):
        np.add(total, 1, total)
        return x

    def reshapes(x):
        shaped.shape = (1, 1)
        return x

    def counts(x):
        nonlocal count
        count += 1
        return x

    def counts_globally(x):
        global CALLS
        CALLS += 1
        return x

    def sets(x):
        state.n += 1
        return x

    def prints(x):
        print("called")
        return x

    before, points = CALLS, measure.coordinates()
    functions = [stores, adds, writes_out, reshapes, counts, counts_globally, sets, prints]
    for function in [*functions, sets_item, lambda x: appends(x)]:
        assert (tw.Material("m", c=function).at_points("c", measure) == points).all()
    assert seen == [len(table["x"])] == [measure.n_el * measure.n_qp]
    assert counter[0] == items[0] == total[0] == count == CALLS - before == state.n == 1
    assert shaped.shape == (1, 1) and capsys.readouterr().out == "called\n"


def test_warnings_and_errors_are_the_functions_own(measure):
    material = tw.Material("m", c=lambda x: np.sqrt(0.9 - x[:, 0]), d=lambda x: x[:, 7])
    with pytest.warns(RuntimeWarning) as caught, pytest.raises(MaterialError, match="not finite"):
        material.at_points("c", measure)
    assert len(caught) == 1
    with pytest.raises(IndexError, match="index 7 is out of bounds"):
        material.at_points("d", measure)


@pytest.mark.parametrize("desc", DESCS)
@pytest.mark.parametrize("kind", ["cell", "facet"])
@pytest.mark.parametrize("reordered", [False, True])
def test_each_point_gets_its_own_value(monkeypatch, desc, kind, reordered):
    monkeypatch.setattr(measures, "is_disordered", lambda *_, **__: reordered)
    measure = measure_of(rough_box(desc, 3), kind)
    expected = measure.coordinates() ** 2
    monkeypatch.delattr(measures.Measure, "new_coordinates")
    for material in (
        tw.Material("m", c=lambda x: x * x),
        tw.Material("m", function=lambda x: {"c": x * x}),
        tw.Material("m", c={"Part": lambda x: x * x}),
    ):
        np.testing.assert_array_equal(material.at_points("c", measure), expected)


def test_an_integral_follows_the_time_and_the_names_that_are_read():
    region = tw.FEDomain("d", box("3_4", 3)).create_region("Omega", "all")
    field = tw.Field.from_args("f", np.float64, 1, region, approx_order=1)
    u, factor = tw.FieldVariable("u", "parameter", field), np.array(1.0)
    m = tw.Material("m", c=lambda x, t: factor * t * x[:, 0] * x[:, 1])
    term = tw.Term.new("ev_integrate_mat(m.c, u)", tw.Integral("i", order=2), region, m=m, u=u)
    for time, factor[...] in (1.0, 1.0), (3.0, 1.0), (3.0, 2.0):
        m.time_update(SimpleNamespace(time=time))
        assert term.evaluate() == pytest.approx(factor * time / 4, rel=1e-13)
