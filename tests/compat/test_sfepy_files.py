"""Problem files and scripts in SfePy's manner, against exact solutions."""

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from termwise import Problem
from termwise.cli.main import main
from termwise.errors import ProblemError

BAR = """
from sfepy.base.base import Struct
from sfepy.discrete.fem.meshio import UserMeshIO
from sfepy.homogenization.utils import define_box_regions
from sfepy.mechanics.matcoefs import stiffness_from_youngpoisson
from sfepy.mesh.mesh_generators import gen_block_mesh

def make_mesh(mesh, mode):
    if mode == 'read':
        mesh._set_io_data(*gen_block_mesh([2, 1], [5, 3], [1, 0.5])._get_io_data())

def add_stress(out, pb, state, extend=False):
    from sfepy.mechanics.tensors import get_von_mises_stress

    stress = pb.evaluate('ev_cauchy_stress.i.Bar(steel.D, u)', mode='el_avg', verbose=False)
    mises = get_von_mises_stress(stress.squeeze()).reshape(pb.domain.shape.n_el, 1, 1, 1)
    out['mises'] = Struct(name='output_data', mode='cell', data=mises, dofs=None)
    area = pb.evaluate('d_volume.i.Bar(u)')
    assert abs(area - pb.domain.cmesh.get_volumes(2).sum()) < 1e-12
    assert state['u'].evaluate_at([[1.0, 0.5]]).shape == (1, 2, 1)
    assert pb.conf.fields['field_shift__0'].region == 'Bar'
    return out

def define(pull=3.0):
    filename_mesh = UserMeshIO(make_mesh)
    options = {'ls': 'direct', 'nls': 'mine', 'output_format': 'h5',
               'post_process_hook': 'add_stress'}
    regions = define_box_regions(2, (0, 0), (2, 1))
    region_1 = {'name': 'Bar', 'select': 'all'}
    field_1 = {'name': 'shift', 'dtype': 'real', 'shape': 'vector', 'region': 'Bar',
               'approx_order': 2}
    variable_1 = {'name': 'u', 'kind': 'unknown field', 'field': 'shift', 'order': 0}
    variable_2 = {'name': 'v', 'kind': 'test field', 'field': 'shift', 'dual': 'u'}
    material_1 = {'name': 'steel',
                  'values': {'D': stiffness_from_youngpoisson(2, 10.0, 0.25, 'stress')}}
    material_2 = {'name': 'load', 'values': {'t': [[pull], [0.0]]}}
    ebc_1 = {'name': 'held', 'region': 'Left', 'dofs': {'u.0': 0.0}}
    ebc_2 = {'name': 'held', 'region': 'Bottom', 'dofs': {'u.1': 0.0}}
    integral_1 = {'name': 'i', 'kind': 'v', 'order': 4}
    solver_1 = {'name': 'direct', 'kind': 'ls.mumps'}
    solver_2 = {'name': 'newton', 'kind': 'nls.newton', 'i_max': 1, 'macheps': 1e-16}
    equations = {'e': 'dw_lin_elastic.i.Bar(steel.D, v, u) = dw_surface_ltr.i.Right(load.t, v)'}
    return locals()
"""


def test_the_long_syntax_with_define_and_a_hook(tmp_path):
    (tmp_path / "bar.py").write_text(BAR)
    assert main(["run", str(tmp_path / "bar.py"), "-o", str(tmp_path), "-d", "pull=5"]) == 0
    result = meshio.read(tmp_path / "bar.vtu")
    assert_allclose(result.point_data["u"], result.points * [0.5, -0.125, 0], atol=1e-12)
    assert_allclose(result.cell_data["mises"][0], 5)


def test_hooks_work_when_python_solves_the_file_later(tmp_path, caplog):
    (tmp_path / "bar.py").write_text(BAR)
    problem = Problem.from_conf_file(tmp_path / "bar.py")
    problem.setup_output(output_dir=tmp_path)
    problem.solve()
    assert_allclose(meshio.read(tmp_path / "bar.vtu").cell_data["mises"][0], 3)
    assert "ls.mumps is not installed" in caplog.text
    assert "have no effect: output_format" in caplog.text
    assert "no nls solver 'mine': 'newton' takes its place" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'name': 'v',", "'name': 'u',", "variable_2 has the name 'u'"),
        ("'name': 'Bar',", "", "'name'"),
    ],
)
def test_faults_in_long_entries(tmp_path, old, new, message):
    (tmp_path / "bar.py").write_text(BAR.replace(old, new))
    with pytest.raises(ProblemError, match=message):
        Problem.from_conf_file(tmp_path / "bar.py")


def heat_problem(rate=0.0, **options):
    """Return a problem whose solution is 1 + x**2 + rate * t, on the unit square."""
    from sfepy.discrete import Equation, Equations, FieldVariable, Integral, Material, Problem
    from sfepy.discrete.conditions import Conditions, EssentialBC, InitialCondition
    from sfepy.discrete.fem import FEDomain, Field
    from sfepy.mesh.mesh_generators import gen_block_mesh
    from sfepy.terms import Term

    domain = FEDomain("square", gen_block_mesh([1, 1], [4, 3], [0.5, 0.5]), verbose=False)
    omega, left = domain.create_region("Omega", "all"), "vertices in (x < 0.01) | (x > 0.99)"
    field = Field.from_args("f", np.float64, 1, omega, approx_order=2)
    names = {
        "p": FieldVariable("p", "unknown", field, history=int(rate != 0)),
        "q": FieldVariable("q", "test", field, primary_var_name="p"),
        "m": Material("m", f=2.0 - rate),
    }
    texts = ["dw_laplace(q, p)", "dw_volume_integrate(m.f, q)", "dw_volume_dot(q, dp/dt)"]
    terms = [Term.new(text, Integral("i", 4), omega, **names) for text in texts[: 2 + (rate != 0)]]
    problem = Problem("heat", equations=Equations([Equation("e", terms)]), **options)
    exact = {"p.0": lambda ts, coors, **_: 1 + coors[:, 0] ** 2 + rate * ts.time}
    problem.set_bcs(Conditions([EssentialBC("b", domain.create_region("E", left, "facet"), exact)]))
    problem.set_ics(
        Conditions([InitialCondition("i", omega, {"p.0": lambda x, ic: 1 + x[:, 0] ** 2})])
    )
    return problem


def test_a_script_steps_in_time_by_hand_and_reads_the_history(with_sfepy):
    from sfepy.discrete.problem import prepare_matrix
    from sfepy.postprocess.time_history import extract_time_history, extract_times
    from sfepy.solvers.ls import ScipyDirect
    from sfepy.solvers.nls import Newton
    from sfepy.solvers.ts_solvers import SimpleTimeSteppingSolver

    problem = heat_problem(rate=3.0)
    variables, functions = problem.get_initial_state(), problem.get_tss_functions()
    newton = Newton({"is_linear": True}, lin_solver=ScipyDirect({}))
    solver = SimpleTimeSteppingSolver({"t1": 2.0}, nls=newton, context=problem, n_step=3)
    problem.set_solver(solver)
    problem.time_update(solver.ts, create_matrix=True)
    problem.try_presolve(prepare_matrix(problem, variables))
    solver(variables.get_state(problem.active_only, force=True), None, *functions)
    histories, ts = extract_time_history("square.h5", "p n 0 11")
    assert_allclose(np.c_[histories["p"][0], histories["p"][11]], [[1, 2], [4, 5], [7, 8]])
    assert_allclose([ts.times, extract_times("square.h5")[0]], [[0, 1, 2]] * 2)


@pytest.mark.parametrize("active_only", [True, False])
def test_a_script_makes_its_own_newton_step(with_sfepy, active_only):
    from sfepy.solvers.ls import solve

    problem = heat_problem(active_only=active_only)
    variables, evaluator = problem.set_default_state(), problem.get_evaluator()
    assert not variables.has_ebc()
    variables.apply_ebc()
    vec = variables.get_state(active_only)
    step = solve(evaluator.eval_tangent_matrix(vec), evaluator.eval_residual(vec))
    variables.set_state(vec - step, active_only)
    assert_allclose(variables("p"), 1 + problem.fields["f"].get_coor()[:, 0] ** 2)


def test_files_have_the_names_and_formats_that_scripts_ask_for(with_sfepy):
    problem = heat_problem()
    problem.save_state("result.vtk", problem.solve(), linearization=None)
    problem.save_regions_as_groups("regions")
    problem.save_ebc("ebc.vtk", force=False, default=-1.0)
    x = problem.domain.mesh.coors[:, 0]
    for name, key, values in [
        ("result.vtk", "p", 1 + x**2),
        ("square.vtu", "p", 1 + x**2),
        ("regions.vtk", "E", x % 1 == 0),
        ("ebc.vtk", "p", np.where(x % 1 == 0, 1 + x**2, -1)),
    ]:
        assert_allclose(meshio.read(name).point_data[key].ravel(), values)
    assert [region.name for region in problem.domain.regions] == ["Omega", "E"]


def test_probes(with_sfepy, caplog):
    from sfepy.discrete import probes

    p = heat_problem().solve(save_results=False)["p"]
    for probe in [
        probes.LineProbe([0, 0], [1, 1], -2),
        probes.CircleProbe([0.5, 0.5], [0, 0, 1], 0.4, -3),
        probes.RayProbe([0.5, 0.5], [3, 0], lambda k: 0.1 * k, 4, True),
        probes.PointsProbe([[0.3, 0.2]]),
    ]:
        pars, points, values = probe(p, ret_points=True)
        assert_allclose(values[:, 0, 0], 1 + points[:, 0] ** 2)
        assert_allclose(probe(p, mode="grad")[1][:, 0], points * [2, 0], atol=1e-10)
        assert np.linalg.norm(np.diff(points, axis=0), axis=1).max(initial=0) <= 0.5
        probes.write_results("probe.txt", probe, {"p": (pars, values)})
        assert_allclose(probes.read_results("probe.txt")[1]["p"], np.c_[pars, values[:, 0]])
    points = np.array([[0.5, 0.5], [1.01, 0.5], [3.0, 0.5]])
    values, _, status = p.evaluate_at(points, ret_status=True)
    assert status.tolist() == [0, 2, 2]
    for found in (values, p.evaluate_at(points), probes.PointsProbe(points)(p)[1]):
        assert np.isnan(found).ravel().tolist() == [False, True, True]
    values, _, status = p.evaluate_at(points, close_limit=0.1, ret_status=True)
    assert status.tolist() == [0, 1, 2]
    assert values[1] == pytest.approx(1 + 1.01**2, abs=1.1e-4)
    assert "2 points lie outside" in caplog.text


def test_probes_of_output_items(with_sfepy):
    from sfepy.base.base import Struct
    from sfepy.mesh.mesh_generators import gen_block_mesh
    from sfepy.postprocess.probes_vtk import Probe

    mesh = gen_block_mesh([2, 2], [3, 3], [0, 0])
    items = {
        "x": Struct(mode="vertex", data=mesh.coors),
        "number": Struct(mode="cell", data=np.arange(4.0).reshape(4, 1, 1, 1)),
    }
    probe = Probe(items, mesh)
    probe.add_circle_probe("ring", [0, 0, 0], [0, 0, 1], 0.5, 6)
    probe.add_line_probe("line", [-0.9, -0.9], [0.9, 0.9], 3)
    _, points, values = probe("ring", "x", ret_points=True)
    assert_allclose(values, points, atol=1e-14)
    assert probe("line", "number")[1].tolist() == [0, 0, 3, 3]


def test_projections_reproduce_what_lies_in_the_space(with_sfepy):
    from sfepy.discrete import FieldVariable, Integral, projections
    from sfepy.discrete.fem import Field

    problem = heat_problem()
    p, omega = problem.solve(save_results=False)["p"], problem.domain.regions["Omega"]
    one, two, copy = (
        FieldVariable("w", "parameter", Field.from_args("w", "real", n, omega, order))
        for n, order in ((1, 1), (2, 1), (1, 3))
    )
    gradient = p.evaluate("grad", integral=Integral("i", 3))
    projections.project_by_component(two, gradient, one, 3)
    assert_allclose(two().reshape(-1, 2), two.field.get_coor() * [2, 0], atol=1e-9)
    two.set_from_qp(0 * gradient + [[4], [5]], Integral("i", 3))
    assert_allclose(two().reshape(-1, 2) - [4, 5], 0, atol=1e-12)
    assert projections.create_mass_matrix(two.field).sum() == pytest.approx(1)

    def data(ts, x, mode, quantity):
        return 1 + x[:, 0] ** 2 if quantity == "val" else x * [2, 0]

    for fill in (
        lambda: projections.make_l2_projection(copy, p),
        lambda: projections.make_h1_projection_data(copy, data),
        lambda: copy.set_from_other(p),
    ):
        copy.set_constant(0.0)
        fill()
        assert_allclose(copy(), 1 + copy.get_interp_coors()[:, 0] ** 2)
    ends = problem.domain.regions["E"]
    on_ends = projections.project_to_facets(ends, lambda x: x[:, 1] ** 2, 1, p.field)
    exact = p.field.get_coor(p.field.get_dofs_in_region(ends))[:, 1:] ** 2
    assert_allclose(on_ends, exact, atol=1e-12)


def test_blocks_and_evaluables(with_sfepy):
    from sfepy.discrete.evaluate import assemble_by_blocks, eval_equations

    problem = heat_problem()
    problem.solve(save_results=False)
    integral = eval_equations(*problem.create_evaluable("ev_volume_integrate.4.Omega(p)"))
    assert integral == pytest.approx(4 / 3)
    blocks = assemble_by_blocks({"M,q,p": "dw_dot.4.Omega(q, p)"}, problem, ebcs=[], epbcs=[])
    assert blocks["M"].sum() == pytest.approx(1)


def test_a_registered_solver_is_found(with_sfepy):
    from sfepy.base.base import Struct
    from sfepy.solvers import Solver, register_solver
    from sfepy.solvers.ls import ScipyDirect

    from termwise.registry import isolated_registry

    class Mine(ScipyDirect):
        name = "ls.mine"

    with isolated_registry():
        register_solver(Mine)
        assert type(Solver.any_from_conf(Struct(name="ls", kind="ls.mine"))) is Mine
