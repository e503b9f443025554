"""The shell against the benchmarks of MacNeal and Harder (1985), and against beam theory."""

import numpy as np
import pytest
from structure_models import block, model, nodal

import termwise as tw
from termwise.errors import FieldError, TermError
from termwise_basic import shell_integral, shell_stiffness

SHELL = (6, 1, "H1", "shell10x")
TERM = "dw_shell10x.i.Omega(m.D, m.drill, v, u)"
DRILLS = [1e-7, 1e-3, 1.0]
RIGHT = np.pi / 2


def surface(shape, place):
    """Return the image of the unit square; groups of vertices are left to selectors."""
    coors, conn, desc = block([0, 0], [1, 1], shape)
    return tw.Mesh.from_data("shell", np.transpose(place(*coors.T)), None, [conn], None, [desc])


def cantilever(mesh, thickness, stiffness, load, drill=1e-7):
    length = mesh.coors[:, 0].max()
    ends = {"Root": f"x < {1e-6 * length:.12f}", "Tip": f"x > {0.999999 * length:.12f}"}
    tip = mesh.coors[:, 0] > 0.999999 * length
    shares = np.r_[0.5, np.ones(tip.sum() - 2), 0.5] / (tip.sum() - 1)
    problem = model(
        mesh,
        f"{TERM} = dw_point_load.0.Tip(m.f, v)",
        {"D": stiffness, ".drill": drill, ".f": np.outer(shares, load)},
        {name: (f"vertices in ({test})", "facet") for name, test in ends.items()},
        {"Root": {"u.all": 0.0}},
        SHELL,
        integrals={"i": shell_integral(thickness)},
    )
    return shares @ nodal(problem)[tip], problem


def roof_sag(n, drill):
    angle = np.radians(40)
    mesh = surface(
        [n + 1] * 2, lambda s, t: [25 * s, 25 * np.sin(angle * t), 25 * np.cos(angle * t)]
    )
    area = 25 / n * 50 * np.sin(angle / n / 2)
    weights = np.bincount(mesh.get_conn("2_4").ravel()) * area / 4
    sides = {"Diaphragm": "x < 0.001", "Middle": "x > 24.999", "Crown": "y < 0.001"}
    problem = model(
        mesh,
        f"{TERM} = dw_point_load.0.All(m.f, v)",
        {
            "D": shell_stiffness(4.32e8, 0.0),
            ".drill": drill,
            ".f": -90 * np.outer(weights, np.eye(6)[2]),
        },
        {name: (f"vertices in ({test})", "facet") for name, test in sides.items()}
        | {"All": ("all", "vertex")},
        {"Diaphragm": {"u.[1,2]": 0.0}, "Middle": {"u.[0,4,5]": 0.0}, "Crown": {"u.[1,3,5]": 0.0}},
        SHELL,
        integrals={"i": shell_integral(0.25)},
    )
    return -nodal(problem)[mesh.coors[:, :2].sum(axis=1).argmax(), 2]


@pytest.mark.parametrize("drill", DRILLS)
@pytest.mark.parametrize(("n", "error"), [(8, 0.01), (32, 0.005)])
def test_the_scordelis_lo_roof(n, error, drill):
    assert roof_sag(n, drill) == pytest.approx(0.3024, rel=error)


def loaded(mesh, thickness, stiffness, drill, supports, loads):
    """Solve for loads at all nodes, with the components that are held where selectors say."""
    return model(
        mesh,
        f"{TERM} = dw_point_load.0.All(m.f, v)",
        {"D": stiffness, ".drill": drill, ".f": loads},
        {f"S{k}": (f"vertices in {test}", "vertex") for k, test in enumerate(supports)}
        | {"All": ("all", "vertex")},
        {f"S{k}": {f"u.{held}": 0.0} for k, held in enumerate(supports.values())},
        SHELL,
        integrals={"i": shell_integral(thickness)},
    )


def forces_at(mesh, *items):
    loads = np.zeros((mesh.n_nod, 6))
    for place, force in items:
        loads[np.linalg.norm(mesh.coors - place, axis=1).argmin(), :3] = force
    return loads


@pytest.mark.parametrize("drill", DRILLS)
def test_the_pinched_cylinder(drill):
    mesh = surface([33, 33], lambda s, t: 300 * np.array([s, np.sin(RIGHT * t), np.cos(RIGHT * t)]))
    loads = forces_at(mesh, ([300, 0, 300], [0, 0, -0.25]))
    held = {
        "x < 0.1": [1, 2, 3],
        "x > 299.9": [0, 4, 5],
        "y < 0.1": [1, 3, 5],
        "z < 0.1": [2, 3, 4],
    }
    u = nodal(loaded(mesh, 3.0, shell_stiffness(3e6, 0.3), drill, held, loads))
    assert 4 * (u * loads).sum() == pytest.approx(1.8248e-5, rel=0.015)


@pytest.mark.parametrize("drill", DRILLS)
def test_the_pinched_hemisphere_does_not_lock(drill):
    def place(s, t):
        rise, turn = 0.8 * RIGHT * s, RIGHT * t
        return 10 * np.array(
            [np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)]
        )

    mesh = surface([9, 9], place)
    loads = forces_at(mesh, ([10, 0, 0], [1, 0, 0]), ([0, 10, 0], [0, -1, 0]))
    held = {"y < 0.001": [1, 3, 5], "x < 0.001": [0, 4, 5], "x > 9.999": [2]}
    u = nodal(loaded(mesh, 0.04, shell_stiffness(6.825e7, 0.3), drill, held, loads))
    assert (u * loads).sum() / 2 == pytest.approx(0.094, rel=0.02)


@pytest.mark.parametrize("drill", DRILLS)
def test_a_pipe_bends_and_twists_like_a_beam_and_its_root_carries_the_load(drill):
    open_ = surface(
        [49, 33], lambda s, t: [3000 * s, 50 * np.cos(4 * RIGHT * t), 50 * np.sin(4 * RIGHT * t)]
    )
    x, numbers = np.unique(open_.coors.round(9) + 0.0, axis=0, return_inverse=True)
    mesh = tw.Mesh.from_data(
        "pipe", x, None, [numbers.ravel()[open_.get_conn("2_4")]], None, ["2_4"]
    )
    is_tip, inertia = x[:, 0] > 2999, np.pi * 50**3 * 3
    bend, twist = np.zeros((2, len(x), 6))
    bend[is_tip, 2], twist[is_tip, :3] = 1 / 32, np.cross([1, 0, 0], x[is_tip]) / 32 / 50**2
    problem = loaded(mesh, 3.0, shell_stiffness(2.6, 0.3), drill, {"x < 1": "all"}, bend + twist)
    u = nodal(problem)
    assert (u * bend).sum() == pytest.approx(3000**3 / (3 * 2.6 * inertia), rel=0.02)
    assert (u * twist).sum() == pytest.approx(3000 / (2 * inertia), rel=0.02)
    forces = problem.equations.system.residual().reshape(-1, 6)[x[:, 0] < 1]
    moments = forces[:, 3:] + np.cross(x[x[:, 0] < 1], forces[:, :3])
    np.testing.assert_allclose(forces[:, :3].sum(axis=0), [0, 0, -1], atol=1e-7)
    np.testing.assert_allclose(moments.sum(axis=0), [-1, 3000, 0], atol=1e-4)


@pytest.mark.parametrize("drill", DRILLS)
def test_a_curved_strip_under_shear_gets_no_hinges(drill):
    """Raasch's hook, whose deflection with transverse shear is 5.02."""

    def place(s, t):
        first, second = np.minimum(6 * s, 1) * np.pi / 3, np.maximum(6 * s - 1, 0) * np.pi / 6
        z = -14j * np.exp(1j * first) + 46j * np.exp(1j * first) * (np.exp(-1j * second) - 1)
        return [z.real, z.imag, 20 * t]

    mesh, tip = surface([97, 17], place), np.transpose(place(np.ones(17), np.linspace(0, 1, 17)))
    loads = forces_at(mesh, *((x, [0, 0, (1 if 0 < x[2] < 20 else 0.5) / 16]) for x in tip))
    root = {"(x < 0.001) & (y < -13.99) & (y > -14.01)": "all"}
    u = nodal(loaded(mesh, 2.0, shell_stiffness(3300, 0.35), drill, root, loads))
    assert (u * loads).sum() == pytest.approx(5.02, rel=0.01)


@pytest.mark.parametrize("warp", [0.0, 0.3])
@pytest.mark.parametrize("shape", [[2, 2], [4, 3]])
def test_exactly_the_six_rigid_motions_take_no_force(shape, warp):
    mesh = surface(shape, lambda s, t: [s + 0.3 * s * t, t - 0.2 * s**2, warp * (s * t + s**2)])
    materials = {"D": shell_stiffness(1.0, 0.3), ".drill": 1e-3}
    problem = model(
        mesh, f"{TERM} = 0", materials, field=SHELL, integrals={"i": shell_integral(0.1)}
    )
    matrix = problem.equations.matrix(problem.get_initial_state().vec).toarray()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-15)
    for motion in np.eye(6):
        moves = np.c_[
            motion[:3] + np.cross(motion[3:], mesh.coors), np.tile(motion[3:], (mesh.n_nod, 1))
        ]
        np.testing.assert_allclose(matrix @ moves.ravel(), 0, atol=1e-15)
    assert np.linalg.eigvalsh(matrix)[6] > 1e-8


@pytest.mark.parametrize("thickness", [0.1, 0.001])
def test_a_strip_bends_like_a_beam_however_thin(thickness):
    mesh = surface([21, 2], lambda s, t: [10 * s, t, 0 * s])
    tip, problem = cantilever(mesh, thickness, shell_stiffness(1e9, 0.0), [0, 0, 1, 0, 0, 0])
    rigidity = 1e9 * thickness**3 / 12
    assert tip[[2, 4]] == pytest.approx([1000 / 3 / rigidity, -50 / rigidity], rel=1e-3)
    assert set(problem.get_variables().create_output()) == {"u_disp", "u_rot"}


@pytest.mark.parametrize("drill", DRILLS)
def test_bending_in_the_plane_does_not_lock(drill):
    mesh = surface([11, 2], lambda s, t: [10 * s, 0.2 * t, 0 * s])
    tip, _ = cantilever(mesh, 0.1, shell_stiffness(1e7, 0.3), [0, 1, 0, 0, 0, 0], drill)
    assert tip[1] == pytest.approx(1000 / 3 / (1e7 * 0.1 * 0.2**3 / 12), rel=0.005)


@pytest.mark.parametrize(("axis", "wanted"), [(2, 5.424e-3), (1, 1.754e-3)])
def test_the_twisted_beam_in_any_units(axis, wanted):
    def deflection(unit):
        def place(s, t):
            across = 1.1 * (t - 0.5)
            return unit * np.array(
                [12 * s, across * np.cos(s * np.pi / 2), across * np.sin(s * np.pi / 2)]
            )

        stiffness = shell_stiffness(29e6 / unit**2, 0.22)
        mesh = surface([25, 5], place)
        return cantilever(mesh, 0.32 * unit, stiffness, np.eye(6)[axis])[0][axis] / unit

    assert deflection(1.0) == pytest.approx(wanted, rel=0.02)
    assert deflection(0.0254) == pytest.approx(deflection(1.0), rel=1e-6)


def test_wrong_fields_and_rules_are_refused():
    mesh = surface([2, 2], lambda s, t: [s, t, 0 * s])
    materials = {"D": shell_stiffness(1.0, 0.3), ".drill": 1e-7}
    with pytest.raises(TermError, match="shell_integral"):
        nodal(model(mesh, f"{TERM} = 0", materials, field=SHELL, integrals={"i": 3}))
    for field in (3, *SHELL[1:]), (6, 2, *SHELL[2:]):
        with pytest.raises(FieldError, match="6 components, is of order 1"):
            model(mesh, f"{TERM} = 0", materials, field=field)
    with pytest.raises(FieldError, match="quadrilaterals in 3D"):
        model(tw.gen_block_mesh([1, 1], [2, 2]), f"{TERM} = 0", materials, field=SHELL)
    with pytest.raises(FieldError, match="thickness"):
        shell_integral(0.0)
