import pytest

from termwise.assembly import _run_baseline, machine


@pytest.fixture(params=_run_baseline.instruction_sets())
def each_build(request, monkeypatch):
    monkeypatch.setenv("TERMWISE_SIMD", request.param)
    monkeypatch.setattr(machine, "kernels", machine._choose_kernels())
    assert machine.kernels.__name__.endswith(request.param)
