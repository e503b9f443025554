"""The checks that the kit makes on each case."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from termwise.errors import MissingDependencyError, TermwiseError
from termwise.registry import term_metadata
from termwise.testing.cases import Call, Case, Result
from termwise.testing.samples import OPTIONS
from termwise.testing.setting import Setting
from termwise.testing.values import MissingSampleError, generator

TOLERANCE = 1e-9
"""The relative difference allowed between results that differ by rounding only."""

TANGENT_TOLERANCE = 1e-6
"""The relative difference allowed between a matrix and central differences."""

# A mode is held against the first of these that works, or else against a renumbered mesh.
_REFERENCES = {
    "eval": (),
    "el_eval": ("eval",),
    "el_avg": ("el_eval", "eval"),
    "qp": ("el_eval", "el_avg", "eval"),
}
_NEGLIGIBLE = 1e-13
_REFUSAL = re.compile(r"(?=.*\bmode)(?=.*(unsupported|not support|not implemented))", re.I | re.S)

_setting = lru_cache(maxsize=4)(Setting)


class CheckError(Exception):
    """A check has found a fault."""


def run_case(case: Case) -> Result:
    """Do all checks of a case. Whatever the term raises is a failure, with its place."""
    if case.call is None:
        return Result(case, case.fault)
    checker = _Checker(case, case.call)
    try:
        with np.errstate(all="ignore"):
            checker.run()
    except CheckError as error:
        return Result(case, str(error))
    except (MissingDependencyError, MissingSampleError) as error:
        return Result(case, skipped=(f"all checks: {error}",), has_run=False)
    except Exception as error:
        return Result(case, f"{type(error).__name__}: {error}{_place(error)}")
    return Result(case, None, tuple(checker.skipped), checker.is_zero, checker.has_run)


def _place(error: Exception) -> str:
    """Return the last line outside termwise and NumPy that the error went through."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (Path(__file__).parents[1], Path(np.__file__).parent)
    own = [
        frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, libraries))
    ]
    if not own and isinstance(error, TermwiseError):
        return ""
    frame = (own or frames)[-1]
    return f" ({frame.filename}, line {frame.lineno})"


def _size(*arrays: np.ndarray) -> float:
    return max(float(np.abs(array).max(initial=0.0)) for array in arrays)


def _require_finite(values: np.ndarray, what: str) -> None:
    if values.dtype.kind not in "fc":
        raise CheckError(f"{what} is not an array of numbers, but of {values.dtype}.")
    if count := np.count_nonzero(~np.isfinite(values)):
        raise CheckError(f"{what} is not finite: {count} of {values.size} values are NaN or inf.")


def _require_equal(values: np.ndarray, reference: np.ndarray, scale: float, fault: str) -> None:
    if values.shape != reference.shape:
        raise CheckError(f"{fault}: the shapes are {values.shape} and {reference.shape}.")
    error = np.abs(values - reference).ravel()
    if not error.max(initial=0.0) <= TOLERANCE * max(scale, _size(values, reference)) + _NEGLIGIBLE:
        worst = error.argmax()
        raise CheckError(f"{fault}: {values.flat[worst]:.9g} against {reference.flat[worst]:.9g}.")


class _Checker:
    def __init__(self, case: Case, call: Call) -> None:
        self.call, self.mode, self.term_mode = call, case.mode, case.term_mode
        self.metadata = term_metadata(call.cls)
        self.skipped: list[str] = []
        self.is_zero, self.has_run = False, True

    def run(self) -> None:
        self.setting = _setting(self.call)
        if self.mode == "weak":
            self._attempt("tangent", self._check_tangent, self._check_weak_arrays())
            self._attempt("renumbering", self._check_weak_renumbering)
            return
        modes = self.metadata.modes_of(self.call.signature, self.term_mode)
        if (refusal := self._refusal(self.mode)) is not None:
            if all(self._refusal(mode) is not None for mode in modes):
                raise CheckError(f"no evaluation mode works: {refusal}")
            self.skipped.append(f"mode {self.mode}: the term refuses it ({refusal})")
            self.has_run = False
            return
        self.is_zero = _size(self._per_entity(self.setting, self.mode)) < _NEGLIGIBLE
        others = (mode for mode in _REFERENCES[self.mode] if mode in modes)
        if other := next((mode for mode in others if self._refusal(mode) is None), None):
            self._attempt("consistency", self._check_consistency, other)
        else:
            self._attempt("renumbering", self._check_renumbering)
        if self.mode == "eval" and self.term_mode is None:
            for twin in self._weak_twins():
                self._attempt("weak", self._check_against_weak, twin)

    def _attempt(self, name: str, check: Callable[..., None], *arguments: object) -> None:
        skips = self.call.samples.get("skip", {})
        key = next((key for key in (name, f"{name}:{self.term_mode}") if key in skips), None)
        if key is None:
            check(*arguments)
        else:
            self.skipped.append(f"{key}: {skips[key]}")

    def _refusal(self, mode: str) -> str | None:
        """Return why the term refuses a mode. Only one that it has not declared may be refused."""
        declared = self.metadata.declared_modes(self.term_mode)
        try:
            self.setting.evaluate(mode, self.term_mode)
        except Exception as error:
            if not declared and (
                isinstance(error, NotImplementedError) or _REFUSAL.match(str(error))
            ):
                return str(error) or type(error).__name__
            if mode == self.mode:
                raise
            return "it fails"
        return None

    def _check_weak_arrays(self) -> np.ndarray:
        setting, term_mode = self.setting, self.term_mode
        residual = setting.residual(term_mode)
        _require_finite(residual, "The residual")
        self.is_zero = _size(residual) < _NEGLIGIBLE
        _require_equal(setting.residual(term_mode), residual, 0, "A second assembly differs")
        is_two_sided = self.call.integration in ("interior_facet", "cell_facets")
        if is_two_sided or hasattr(setting.term, "get_contributions"):
            return residual  # It reaches beyond the arrays of single cells.
        arrays, cells = setting.term.evaluate(mode="weak", term_mode=term_mode)
        if arrays.ndim != 4 or arrays.shape != (len(cells), 1, arrays.shape[2], 1):
            raise CheckError(
                f"The element residuals have shape {arrays.shape}, not ({len(cells)}, 1, rows, 1)."
            )
        total = np.abs(arrays).sum()
        fault = "The element residuals do not add up to the assembled one"
        _require_equal(arrays.sum(), residual.sum(), total, fault)
        return residual

    def _check_tangent(self, residual: np.ndarray) -> None:
        setting = self.setting
        if not setting.states:
            return
        matrix = setting.system.matrix(term_mode=self.term_mode)
        _require_finite(matrix.data, "The matrix")
        for state in setting.states:
            direction = generator("direction").uniform(-1, 1, state.n_dof)
            product = matrix @ setting.embed(state.name, direction)
            errors = []
            # The shorter step is for a law with a kink or a sharp bend near the sample values.
            for step in np.array([1e-5, 1e-7]) * (_size(state.values()) or 1.0):
                slope = self._difference(state.name, step * direction) / (2 * step)
                _require_finite(slope, "The residual near the sample values")
                scale, error = _size(product, slope), _size(product - slope)
                noise = 1e-15 * (10 * _size(residual) + 1e-2) / step
                if error <= TANGENT_TOLERANCE * scale + noise:
                    break
                errors.append((error / scale, _size(product + slope) <= 1e-3 * scale))
            else:
                error, is_opposite = min(errors)
                raise CheckError(
                    f"The tangent is wrong: the matrix for {state.name!r} differs from finite "
                    f"differences of the residual by {error:.2g}, relatively."
                    + (" It has the opposite sign." if is_opposite else "")
                )

    def _difference(self, name: str, change: np.ndarray) -> np.ndarray:
        setting = self.setting
        present = setting.variables[name].values().copy()
        try:
            setting.set_values({name: present + change})
            ahead = setting.residual(self.term_mode)
            setting.set_values({name: present - change})
            return ahead - setting.residual(self.term_mode)
        finally:
            setting.set_values({name: present})

    def _check_weak_renumbering(self) -> None:
        def probed(setting: Setting) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
            probes = np.array([setting.probe(key) for key in ("first", "second")])
            yield "residual", probes, setting.residual(self.term_mode)
            # The matrix of an integrand is derived, so its author cannot get it wrong alone.
            if setting.states and not setting.term.is_traced(self.term_mode):
                parts = (setting.embed(s.name, setting.sample(s, "trial")) for s in setting.states)
                yield "matrix", probes, setting.system.matrix(term_mode=self.term_mode) @ sum(parts)

        pairs = zip(probed(self.setting), probed(_setting(self.call, True)), strict=True)
        for (what, probes, vector), (_, other_probes, other) in pairs:
            scale = _size(np.abs(probes) @ np.abs(vector))
            fault = f"The {what} changes when vertices and cells are renumbered"
            _require_equal(other_probes @ other, probes @ vector, scale, fault)

    def _per_entity(self, setting: Setting, mode: str) -> np.ndarray:
        """Return the integrals that a result stands for: a row for each entity; one in eval."""
        values = setting.evaluate(mode, self.term_mode)
        _require_finite(values, f"The result in mode {mode}")
        if mode == "eval":
            return values.reshape(1, -1)
        if self.call.integration == "point":
            return values.reshape(len(values), -1)
        det = setting.term.measure.geometry()[0]
        leading = det.shape if mode == "qp" else det.shape[:1]
        if values.shape[: len(leading)] != leading:
            raise CheckError(
                f"The result in mode {mode} has shape {values.shape}, but must start with "
                f"{leading}, the number of entities{' and points' if mode == 'qp' else ''}."
            )
        values = values.reshape(*leading, -1)
        if mode == "qp":
            return np.einsum("cq,cqk->ck", det, values)
        is_mean = self._per_cell() == "mean" or (mode == "el_avg" and not self._per_cell())
        return values * det.sum(axis=1, keepdims=True) if is_mean else values

    def _per_cell(self) -> str | None:
        """Return what ``@output(per_cell=...)`` says of this output."""
        return self.setting.term.per_cell_of(self.term_mode)

    def _check_consistency(self, other: str) -> None:
        values, reference = (self._per_entity(self.setting, mode) for mode in (self.mode, other))
        if other == "eval" and self._per_cell() == "mean":
            values = values / self.setting.term.measure.geometry()[0].sum(axis=1, keepdims=True)
        scale = _size(np.abs(values).sum(axis=0))
        if other == "eval":
            values = values.sum(axis=0, keepdims=True)
        fault = f"Mode {self.mode} disagrees with mode {other}; as integrals they give"
        _require_equal(values, reference, scale, fault)

    def _check_renumbering(self) -> None:
        settings = _setting(self.call, True), self.setting
        values, reference = (self._per_entity(setting, self.mode) for setting in settings)
        fault = "The result changes when vertices and cells are renumbered"
        _require_equal(values.sum(axis=0), reference.sum(axis=0), _size(reference), fault)

    def _weak_twins(self) -> Iterator[Call]:
        """Yield the calls that have a test variable in the place of one of this call's fields."""
        call = self.call
        own = [(shape.kind, shape.sizes) for shape in call.shapes]
        for signature in self.metadata.signatures:
            if not signature.is_weak:
                continue
            for shapes in self.metadata.alternatives(signature, call.integration):
                if [(shape.kind, shape.sizes) for shape in shapes] == own:
                    pairs = zip(call.signature.arg_types, signature.arg_types, strict=True)
                    samples = {key: call.samples[key] for key in OPTIONS if key in call.samples}
                    samples |= {new: call.samples[old] for old, new in pairs if old in call.samples}
                    yield replace(call, signature=signature, shapes=shapes, samples=samples)
                    break

    def _check_against_weak(self, twin: Call) -> None:
        weak = Setting(twin)
        probe, residual = weak.probe(0), weak.residual()
        value = self.setting.evaluate("eval", None).reshape(-1)
        fault = f"Mode eval disagrees with the weak mode {twin.signature.mode!r}"
        _require_equal(
            value, (probe @ residual).reshape(1), np.abs(probe) @ np.abs(residual), fault
        )
