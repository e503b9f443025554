"""The work around the kernels gives the same on any number of threads, and keeps to that number."""

import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problem_cases import DESCS, box, build, describe, rough_box

import termwise as tw
from termwise.assembly import machine, sinks, sparsity
from termwise.errors import FieldError, InputError, MeshError
from termwise.fem import memory, threads
from termwise.fem.checks import cell_measures
from termwise.fem.kinds import KINDS


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(threads, "ENTRIES_PER_THREAD", 1)
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    monkeypatch.setenv("TERMWISE_NUM_THREADS", "3")


@pytest.mark.parametrize("n_rows", [0, 1, 2, 3, 10, 1001])
def test_slices_cover_the_rows(n_rows):
    parts = threads.in_slices(lambda some: list(range(n_rows)[some]), n_rows, 5)
    assert [row for part in parts for row in part] == list(range(n_rows))
    assert len(parts) == max(min(n_rows, 3), 1) and all(parts) == bool(n_rows)


def test_the_nearest_setting_counts():
    with threads.using(2), threads.using(None):
        assert (threads.thread_count(), threads.thread_count(5)) == (2, 5)
        assert threads.side_by_side(lambda _: threads.thread_count(), 2) == [1, 1]
        assert threads.side_by_side(lambda _: threads.thread_count(), 1) == [2]
    assert threads.thread_count() == 3
    with pytest.raises(InputError, match="threads is 0"):
        build(box("2_3", 2), options={"threads": 0})


@pytest.mark.parametrize("failing", [0, 1, 2])
@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_an_error_is_raised_when_all_threads_have_ended(failing, kind):
    def work(thread):
        if thread == failing:
            failed.set()
            raise kind(f"in thread {thread}")
        failed.wait(60)
        threading.Event().wait(0.02)
        ended.add(thread)

    failed, ended = threading.Event(), set()
    with pytest.raises(kind, match=f"in thread {failing}"):
        threads.side_by_side(work, 3)
    assert ended == {0, 1, 2} - {failing}
    assert threads.side_by_side(str, 3) == ["0", "1", "2"] and threads.thread_count() == 3


def test_workers_are_used_again():
    meeting = threading.Barrier(4)
    threads.side_by_side(lambda _: meeting.wait(60), 4)
    before = {thread.ident for thread in threading.enumerate()}
    for _ in range(200):
        assert before.issuperset(threads.side_by_side(lambda _: threading.get_ident(), 4))


def test_idle_workers_keep_nothing_alive():
    results = threads.side_by_side(lambda _: np.zeros(3), 3)
    freed = threading.Semaphore(0)
    for k in range(3):
        weakref.finalize(results[k], freed.release)
    del results
    assert all(freed.acquire(timeout=60) for _ in range(3))


def test_callers_at_the_same_time_get_workers_of_their_own():
    def call(caller):
        return threads.side_by_side(lambda k: (caller, k, meeting.wait(60))[:2], 3)

    meeting = threading.Barrier(12)
    with ThreadPoolExecutor(4) as callers:
        found = list(callers.map(call, range(4)))
    assert found == [[(caller, k) for k in range(3)] for caller in range(4)]


def test_work_at_exit_is_done_without_workers():
    code = (
        "import atexit; from termwise.fem.threads import side_by_side; side_by_side(str, 2);"
        "atexit.register(lambda: print(side_by_side(str, 3)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("['0', '1', '2']", "")


@pytest.mark.parametrize("desc", DESCS)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("scattered", [False, True])
def test_a_whole_problem_has_the_same_bits(monkeypatch, desc, order, scattered):
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: scattered)
    results = set()
    for count in (1, 2, 5):
        with threads.using(count):
            mesh = rough_box(desc, 4) if scattered else box(desc, 4)
            problem = build(mesh, mesh.dim, order)
            problem.time_update()
            matrix, (block,) = problem.equations.system.matrix(), mesh.blocks
            measures = cell_measures(mesh.coors, KINDS[block.kind], block.nodes)
            left = problem.domain.regions["Left"].facet_sides()
            parts = matrix.data, matrix.indices, matrix.indptr, block.nodes, measures, left
            results.add(tuple(part.tobytes() for part in parts))
    assert len(results) == 1 and measures.sum() == pytest.approx(1)


@pytest.mark.parametrize("desc", ["2_3", "3_4"])
def test_a_flat_cell_is_found_wherever_it_is(desc):
    mesh = box(desc, 7 if desc == "2_3" else 3)
    for cell in range(mesh.n_el):
        conn = mesh.get_conn(desc).copy()
        conn[cell, 1] = conn[cell, 0]
        with pytest.raises(MeshError, match=f"Cell {cell} .* is degenerate"):
            tw.Mesh.from_data("m", mesh.coors, None, [conn], None, [desc])


@pytest.mark.parametrize("wrong", [-1, 40])
def test_a_node_out_of_range_is_found_wherever_it_is(wrong):
    sinks.check_nodes(np.arange(40, dtype=np.int32).reshape(10, 4), 40)
    for place in range(40):
        nodes = np.where(np.arange(40) == place, wrong, 39).astype(np.int32).reshape(10, 4)
        with pytest.raises(FieldError, match="not among the 40"):
            sinks.check_nodes(nodes, 40)


def test_a_problem_on_one_thread_starts_no_other(monkeypatch, tmp_path):
    box("3_4", 3).write(tmp_path / "box.msh")
    keywords = describe(box("3_4", 1), 3, 2, ebcs={"fixed": ("Left", {"u.all": 0.5})})
    keywords |= {"filename_mesh": tmp_path / "box.msh", "options": {"threads": 1}}
    monkeypatch.setattr(threads, "hand_over", None)
    problem = tw.Problem.from_conf(keywords)
    problem.time_update()
    assert problem.mtx_a.nnz
    np.testing.assert_allclose(problem.solve()["u"].values(), 0.5)


@pytest.mark.skipif(not memory._is_offered(), reason="pages are left to NumPy")
def test_threads_get_each_page_once(monkeypatch):
    def populate(address, size):
        if threading.get_ident() not in workers:
            workers.add(threading.get_ident())
            meeting.wait(60)
        pieces.append((address, size))

    pieces, workers, meeting = [], set(), threading.Barrier(3)
    monkeypatch.setattr(memory, "_populate", populate)
    array = memory.zeros(9 * memory.PIECE + 8, np.uint8)
    expected = [(array.ctypes.data + k * memory.PIECE, memory.PIECE) for k in range(9)]
    assert sorted(pieces) == [*expected, (array.ctypes.data + 9 * memory.PIECE, 8)]
    assert len(workers) == 3 and not array.any()


@pytest.mark.parametrize("way", ["matrix", "eval_tangent_matrices", "create_matrix_graph"])
def test_the_number_holds_for_the_memory_of_a_reduced_matrix(monkeypatch, way):
    problem = build(box("2_3", 4), ebcs={"fixed": ("Left", {"u.0": 0.0})}, options={"threads": 1})
    problem.time_update()
    equations, counts = problem.equations, set()
    arguments = [] if way == "create_matrix_graph" else [equations.create_vec()]
    monkeypatch.setattr(memory, "_allocate", lambda *_: counts.add(threads.thread_count()))
    assert getattr(equations, way)(*arguments).shape == (20, 20) and counts == {1}
