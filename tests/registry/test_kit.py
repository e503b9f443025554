"""The test kit passes sound terms of each sort, and catches each sort of fault."""

import numpy as np
import pytest

from termwise import ETermBase, Term
from termwise.forms import dot, frozen, grad, jump, log, output, sqrt
from termwise.registry import isolated_registry
from termwise.testing import check_term, term_cases

SCALARS = {"virtual": (1, "state"), "state": 1, "parameter_1": 1, "parameter_2": 1}


@pytest.fixture(autouse=True)
def no_term_stays():
    with isolated_registry():
        yield


class Diffusion(Term):
    """A sound term with element arrays; the faulty ones change one thing in it."""

    arg_types = (("material", "virtual", "state"), ("material", "parameter_1", "parameter_2"))
    modes = ("weak", "eval")
    arg_shapes = {"material": "D, D", **SCALARS}

    def tangent(self, geo, k):
        return geo.bfg.swapaxes(2, 3) @ k @ geo.bfg

    def residual(self, geo, k, p):
        return geo.bfg.swapaxes(2, 3) @ k @ self.get(p, "grad")

    def weights(self, geo, mode):
        return geo.det / geo.volume if mode == "el_avg" else geo.det

    def get_fargs(self, k, q, p, mode=None, term_mode=None, diff_var=None, **kwargs):
        geo, _ = self.get_mapping(p)
        if mode == "weak":
            values = self.tangent(geo, k) if diff_var else self.residual(geo, k, p)
        else:
            values = self.get(q, "grad").swapaxes(2, 3) @ k @ self.get(p, "grad")
        if mode != "qp":
            values = (values * self.weights(geo, mode)).sum(axis=1, keepdims=True)
        return (values,)

    def get_eval_shape(self, k, q, p, mode=None, **kwargs):
        n_el, n_qp, *_ = self.get_data_shape(p)
        return (n_el, n_qp if mode == "qp" else 1, 1, 1), float

    @staticmethod
    def function(out, values):
        out[...] = values
        return 0


def variant(base=Diffusion, **changes):
    return type("VariantTerm", (base,), {"name": "dw_variant", **changes})


def integrand_term(integrand, **changes):
    shapes = {"material": "1, 1", "virtual": (1, "state"), "state": 1}
    attributes = {"arg_types": tuple(shapes), "arg_shapes": shapes, "integrand": integrand}
    return variant(Term, **attributes | changes)


def failures(cls):
    return [result for result in check_term(cls) if result.failure]


def where(results):
    """Return the geometries and the evaluation modes of some results."""
    cases = [result.case for result in results]
    return {case.call.geometry for case in cases}, {case.mode for case in cases}


ALL = {"1_2", "2_3", "2_4", "3_4", "3_8"}


def test_a_sound_term_passes_in_every_combination():
    results = check_term(variant(integration=("cell", "facet_extra")))
    assert len(results) == len({str(result.case) for result in results}) == 2 * 5 * (1 + 4)
    assert [(r.failure, r.skipped, r.is_zero) for r in results] == [(None, (), False)] * 50
    assert str(results[0].case) == "dw_variant-weak-(DxD;1;1)-1_2-cell-weak"


def test_a_wrong_tangent_sign():
    failed = failures(variant(tangent=lambda self, geo, k: -Diffusion.tangent(self, geo, k)))
    assert where(failed) == (ALL, {"weak"})
    assert all("opposite sign" in result.failure for result in failed)


def test_a_transposed_material_in_the_tangent_only():
    def tangent(self, geo, k):
        return Diffusion.tangent(self, geo, k.swapaxes(2, 3))

    failed = failures(variant(tangent=tangent))
    assert where(failed) == (ALL - {"1_2"}, {"weak"})
    assert all("The tangent is wrong" in result.failure for result in failed)


@pytest.mark.parametrize(
    ("faulty", "found_in", "message"),
    [
        ("el_avg", "el_avg", "Mode el_avg disagrees"),
        ("weak", "eval", "disagrees with the weak mode"),
        ("eval", "eval", "disagrees with the weak mode"),
    ],
)
def test_a_missing_jacobian_in_one_mode(faulty, found_in, message):
    def weights(self, geo, mode):
        return 1 / geo.n_qp if mode == faulty else Diffusion.weights(self, geo, mode)

    failed = [r for r in failures(variant(weights=weights)) if r.case.mode == found_in]
    assert where(failed)[0] == ALL
    assert all(message in result.failure or "renumbered" in result.failure for result in failed)


def test_a_declared_shape_that_does_not_work():
    failed = failures(variant(arg_shapes=[Diffusion.arg_shapes, {"material": "1, 1"}]))
    assert where(failed)[0] == ALL - {"1_2"}
    assert all("(1x1;" in str(r.case) and "test_kit.py, line" in r.failure for r in failed)


def test_a_fault_in_3d_only():
    def residual(self, geo, k, p):
        return geo.bfg[:, :, :2].swapaxes(2, 3) @ (k @ self.get(p, "grad"))[:, :, :2]

    assert where(failures(variant(residual=residual)))[0] == {"3_4", "3_8"}


def test_a_nan():
    failed = failures(integrand_term(lambda self, c, q, p: log(-c) * q * p))
    assert where(failed)[0] == ALL
    assert all("finite" in result.failure for result in failed)


def test_a_small_part_missing_from_the_tangent():
    term = integrand_term(lambda self, c, q, p: c * q * (p + 1e-3 * frozen(p) ** 2))
    assert where(failures(term))[0] == ALL


def test_a_material_read_at_one_point_only():
    def get_fargs(self, k, *args, **kwargs):
        return Diffusion.get_fargs(self, k[:, -1:], *args, **kwargs)

    failed = failures(variant(get_fargs=get_fargs))
    assert where(failed)[0] == ALL - {"1_2"}
    assert all("renumbered" in result.failure for result in failed)


def test_a_result_that_changes_from_call_to_call():
    calls = []

    def residual(self, geo, k, p):
        calls.append(1)
        return len(calls) * Diffusion.residual(self, geo, k, p)

    assert "A second assembly differs" in failures(variant(residual=residual))[0].failure


def test_invalid_metadata_or_samples_fail():
    assert "unknown geometry" in failures(variant(geometries=["4_5"]))[0].failure
    assert "Did you mean 'material'" in failures(variant(samples={"matrial": 1}))[0].failure


def test_samples_keep_a_term_in_its_range():
    def integrand(self, c, q, p):
        return sqrt(c - 5) * q * log(p)

    assert failures(integrand_term(integrand))
    samples = {
        "material": lambda shape, rng: rng.uniform(6, 7, shape),
        "state": lambda x: 2 + x[:, :1] ** 2,
    }
    assert not failures(integrand_term(integrand, samples=samples))


def test_whatever_is_skipped_has_its_reason():
    def skips(cls):
        results = check_term(cls)
        assert not [result.failure for result in results if result.failure]
        return {reason for result in results for reason in result.skipped}

    picard = integrand_term(
        lambda self, c, q, p: q * p * frozen(p), samples={"skip": {"tangent": "Picard's method"}}
    )
    assert skips(picard) == {"tangent: Picard's method"}
    by_function = integrand_term(None, arg_types=("fun", "virtual"), arg_shapes={"virtual": 1})
    assert "give the class samples = {'fun': ...}" in skips(by_function).pop()

    def get_fargs(self, *args, mode=None, **kwargs):
        if mode == "qp":
            raise ValueError(f"unsupported evaluation mode {mode}")
        return Diffusion.get_fargs(self, *args, mode=mode, **kwargs)

    assert skips(variant(get_fargs=get_fargs)).pop().startswith("mode qp: the term refuses it")
    declared = variant(get_fargs=get_fargs, evaluation_modes=("weak", "eval", "qp"))
    assert where(failures(declared)) == (ALL, {"qp"})


def test_a_term_with_state_is_checked_after_some_steps():
    def integrand(self, c, q, p, wrong=False):
        total = self.state("total")
        self.update_state("total", total + p)
        return c * q * (p + total * (frozen(p) if wrong else p))

    assert not failures(integrand_term(integrand))
    assert failures(integrand_term(lambda *args: integrand(*args, wrong=True)))


@pytest.mark.parametrize(
    ("integrand", "changes"),
    [
        (lambda self, c, q, p: c * q * p**3, {"integration": "point"}),
        (
            lambda self, c, q, p: c * dot(grad(q), grad(p)),
            {"geometries": ("2_1_2", "3_1_2", "3_2_3", "3_2_4", "3_5", "3_6")},
        ),
        (
            lambda self, c, q, p: c * jump(q) * jump(p),
            {"integration": "interior_facet", "samples": {"field": {"space": "DG"}}},
        ),
    ],
    ids=["points", "other cells", "discontinuous"],
)
def test_other_domains(integrand, changes):
    results = check_term(integrand_term(integrand, **changes))
    assert [(r.failure, r.is_zero) for r in results] == [(None, False)] * len(results)


def test_einsum_terms_and_term_modes():
    def get_function(self, k, q, p, mode=None, term_mode=None, diff_var=None, **kwargs):
        return self.make_function("ij,0.i,0.j", k, q, p, diff_var=diff_var)

    metadata = {key: getattr(Diffusion, key) for key in ("arg_types", "modes", "arg_shapes")}
    assert not failures(variant(ETermBase, get_function=get_function, **metadata))
    flux = output("flux")(lambda self, c, q, p: c * grad(p) * np.nan)
    term = integrand_term(lambda self, c, q, p: c * q * p, flux=flux)
    assert len(term_cases(term)) == 5 * (1 + 4)
    assert {result.case.term_mode for result in failures(term)} == {"flux"}


def test_samples_may_limit_a_term_mode_to_some_calls():
    flux = output("flux")(lambda self, c, q, p: dot(self.normal, grad(p)))
    plain, on_facets = {"term_modes": (None,)}, {"integration": ("facet_extra",)}
    common = {"flux": flux, "integration": ("cell", "facet_extra"), "geometries": ["2_3"]}

    def failed(samples):
        return failures(integrand_term(lambda self, c, q, p: q * p, samples=samples, **common))

    assert failed({})
    assert not failed([plain, on_facets])
    assert "no case for the term mode 'flux'" in failed(plain)[0].failure


def test_the_command_reports_and_sets_its_exit_status(command, tmp_path):
    variant(name="dw_sound", geometries=["2_3"])
    variant(name="dw_faulty", geometries=["2_3"], tangent=lambda self, geo, k: 0 * geo.det)
    status, output = command("check", "dw_sound")
    assert status == 0 and "5 cases passed, 0 failed" in output
    status, output = command("check", "dw_*")
    assert status == 1 and "FAIL  dw_faulty: 1 of 5" in output and "ok    dw_sound" in output
    assert command("check", "dw_sound", "-k", "3_8")[0] == 1
    script = tmp_path / "mine.py"
    script.write_text(
        "import termwise\n"
        "class T(termwise.Term):\n"
        "    name, arg_types, arg_shapes = 'ev_t', ('parameter',), {'parameter': 'N'}\n"
        "    def integrand(self, p): return p\n"
    )
    assert command("check", script) == (
        0,
        "ok    ev_t: 20 cases\n1 term(s): 20 cases passed, 0 failed, 0 skipped in whole or part\n",
    )


def test_a_term_for_which_nothing_ran_is_not_ok(command):
    variant(name="dw_sound", geometries=["2_3"])
    integrand_term(None, name="dw_idle", arg_types=("virtual", "stat"), arg_shapes={"virtual": 1})
    status, output = command("check", "dw_*")
    assert status == 1 and "ok    dw_sound" in output
    assert "FAIL  dw_idle: none of its 5 cases could run" in output
    assert "'stat' takes an object" in output and "Did you mean 'state'" in output


@pytest.mark.parametrize(
    "samples",
    [
        {"skip": {"tangent:flux": "why"}},
        [{}, {"term_modes": ("flux",)}],
        [{}, {"integration": ("cells",)}],
    ],
)
def test_unknown_words_inside_samples_are_refused(samples):
    (result,) = check_term(variant(samples=samples))
    assert "samples[" in result.failure and "has the unknown key" in result.failure
