"""Discovery keeps plugins apart, and says what is wrong with each."""

import importlib
import json
import subprocess
import sys

import pytest

from termwise import Term
from termwise.errors import PluginError, ProblemError, TermError
from termwise.registry import (
    current_registry,
    families,
    find_field,
    find_solver,
    find_term,
    isolated_registry,
    problem_context,
)

FAULTS = {
    "import no_such_module": "ModuleNotFoundError: No module named 'no_such_module'",
    "raise SystemExit(3)": "SystemExit: 3",
    "def (": "SyntaxError",
    "termwise_api_version = 99": "needs version 99 of the plugin API",
    "termwise_api_version = 'one'": "must be a positive integer",
    "def termwise_solvers(): return []": "lacks the decorator",
    "@termwise.hookimpl\ndef termwise_solver(): return []": "Did you mean 'termwise_solvers'",
    "@termwise.hookimpl\ndef termwise_solvers(colour): return []": "colour",
    "@termwise.hookimpl\ndef termwise_terms(): return 1 / 0": "termwise_terms: ZeroDivisionError",
    "@termwise.hookimpl\ndef termwise_terms(): return BadTerm": "must return a list",
    "@termwise.hookimpl\ndef termwise_terms(): return [BadTerm, 3]": "3 is not a class",
    "BadTerm.geometries = ['4_5']": "BadTerm (module toy_bad) has invalid metadata: geometries",
}


@pytest.mark.parametrize(("code", "cause"), FAULTS.items())
def test_a_bad_plugin_is_reported_and_the_others_load(install, command, code, cause):
    install("a", term="dw_a")
    install("bad", term="dw_bad", extra=code)
    install("c", term="dw_c")
    assert [find_term(name).__name__ for name in ("dw_a", "dw_c")] == ["ATerm", "CTerm"]
    with pytest.raises((TermError, PluginError), match=r"toy-bad 1\.2") as caught:
        find_term("dw_bad")
    assert cause in str(caught.value)
    status, output = command("plugins")
    assert status == 0 and "bad (toy-bad): " in output and cause in output
    assert [entry["name"] for entry in json.loads(command("-q", "terms", "--json")[1])] == [
        *("dw_a", "dw_c")
    ]
    assert command("check", "--plugin", "bad")[0] == command("check")[0] == 1


@pytest.mark.parametrize("entry_name", [None, "same"])
def test_a_clash_names_both_plugins_when_the_name_is_used(install, command, entry_name):
    install("a", entry_name=entry_name)
    install("b", entry_name=entry_name)
    install("c", term="dw_c")
    assert find_term("dw_c").name == "dw_c"
    with pytest.raises(PluginError, match=r"'dw_toy'.*toy-a.*toy-b.*TERMWISE_PREFER"):
        find_term("dw_toy")
    assert "is claimed by" in command("plugins")[1]


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("TERMWISE_PREFER", "b"),
        ("TERMWISE_PREFER", "Toy_B"),
        ("TERMWISE_PLUGINS", "b"),
        ("TERMWISE_PLUGINS", "-toy-a"),
    ],
)
def test_the_environment_settles_a_clash(install, monkeypatch, variable, value):
    install("a")
    install("b")
    monkeypatch.setenv(variable, value)
    assert find_term("dw_toy").__name__ == "BTerm"
    assert ("toy_a" in sys.modules) == (variable == "TERMWISE_PREFER")


@pytest.mark.parametrize(("action", "winner"), [("prefer", "ATerm"), ("disable", "BTerm")])
def test_a_call_settles_a_clash(install, action, winner):
    install("a")
    install("b")
    getattr(current_registry(), action)("a")
    assert find_term("dw_toy").__name__ == winner


def test_importing_a_plugin_by_hand_does_not_enable_it(install, monkeypatch):
    install("a")
    monkeypatch.setenv("TERMWISE_PLUGINS", "")
    importlib.import_module("toy_a")
    with pytest.raises(TermError, match="Unknown term 'dw_toy'"):
        find_term("dw_toy")


def define(name):
    return type(
        "LocalTerm", (Term,), {"name": name, "arg_types": ("state",), "arg_shapes": {"state": 1}}
    )


def test_a_local_term_needs_no_package_and_can_be_redefined(install, caplog):
    install("a")
    assert define("ev_mine") is find_term("ev_mine")
    assert define("ev_mine") is find_term("ev_mine")
    assert not caplog.text
    assert define("dw_toy") is find_term("dw_toy")
    assert "replaces the term dw_toy of the plugin 'a'" in caplog.text
    with isolated_registry(), pytest.raises(TermError):
        find_term("ev_mine")


def test_an_unknown_name_suggests_near_ones_or_names_its_family(install):
    install("a")
    with pytest.raises(TermError, match="Did you mean 'dw_toy'"):
        find_term("dw_toi")
    with isolated_registry():
        with pytest.raises(TermError, match=r"'special'.*not installed.*pip install .*special"):
            find_term("dw_biot_th")
        with pytest.raises(ProblemError, match="'petsc'"):
            find_solver("ls.petsc")


def test_the_install_command_follows_the_origin_of_the_core(tmp_path):
    git = {"url": "file:///src/termwise", "vcs_info": {"vcs": "git", "commit_id": "abc"}}
    assert families.source_of("basic", git) == (
        '"git+file:///src/termwise@abc#subdirectory=plugins/basic"'
    )
    core, basic = (
        tmp_path / f"{name}-1-py3-none-any.whl" for name in ("termwise", "termwise_basic")
    )
    core.touch()
    basic.touch()
    assert str(basic) in families.source_of("basic", {"url": core.as_uri()})
    assert families.source_of("special", {"url": core.as_uri()}).startswith("./plugins/special")


OTHER_HOOKS = """
import contextlib

class OldTerm(ATerm):
    name = "dw_toy"
    arg_types = ("material", "state")
    arg_shapes = {"material": "1, 1", "state": 1}

@termwise.hookimpl
def termwise_aliases():
    return {"dw_ancient": "dw_toy", "dw_toy": OldTerm, "dw_orphan": "dw_biot_th"}

@termwise.hookimpl
def termwise_solvers():
    return [type("ToySolver", (), {"name": "ls.toy"})]

@termwise.hookimpl
def termwise_fields():
    return [type("ToyField", (), {"space": "toy"})]

seen = []

@termwise.hookimpl
@contextlib.contextmanager
def termwise_run_context(path):
    seen.append(path.name)
    yield
    seen.append("left")

@termwise.hookimpl
def termwise_run(args):
    return 7
"""


def test_old_names_resolve_and_stay_out_of_the_tables(install, command):
    install("a", extra=OTHER_HOOKS)
    assert find_term("dw_ancient").__name__ == "ATerm"
    counts = [(), (2, 2), (2, 1), (5, 5)]
    assert [find_term("dw_toy", *n).__name__ for n in counts] == [
        *["ATerm"] * 2,
        "OldTerm",
        "ATerm",
    ]
    with pytest.raises(TermError, match=r"old name of dw_biot_th.*special"):
        find_term("dw_orphan")
    output = command("table")[1]
    assert "ATerm" in output and "dw_ancient" not in output and "OldTerm" not in output


def test_solvers_fields_and_contexts_come_through_hooks(install):
    install("a", extra=OTHER_HOOKS)
    assert find_solver("ls.toy").__name__ == "ToySolver"
    assert find_solver("nls.newton").__name__ == "Newton"
    with pytest.raises(ProblemError, match=r"Did you mean 'ls\.toy'"):
        find_solver("ls.toi")
    assert (find_field("toy").__name__, find_field("other")) == ("ToyField", None)
    with problem_context("heat.py"):
        assert sys.modules["toy_a"].seen == ["heat.py"]
    assert sys.modules["toy_a"].seen == ["heat.py", "left"]


def test_a_run_on_several_ranks_goes_to_a_plugin_or_is_refused(install, command, monkeypatch):
    install("a", extra=OTHER_HOOKS)
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    assert command("run", "heat.py")[0] == 7
    current_registry().disable("a")
    status, output = command("run", "heat.py")
    assert status == 1 and "4 MPI ranks" in output and "petsc" in output


def test_discovery_imports_nothing_heavy():
    code = (
        "import sys, scipy.sparse; needed = set(sys.modules);"
        "from termwise.registry.listing import family_classes; family_classes();"
        "import termwise.testing; termwise.registry.find_term('dw_laplace');"
        "print(*set(sys.modules) - needed)"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"pydantic", "pytest", "meshio", "matplotlib", "scipy.spatial", "petsc4py", "pyamg"}
    assert not heavy & set(output.stdout.split())


def test_the_fixture_gives_an_empty_registry(termwise_registry):
    assert termwise_registry is current_registry() and termwise_registry.plugins == []
    with pytest.raises(TermError, match="not installed"):
        find_term("dw_laplace")


def test_a_problem_file_defines_a_term_of_its_own(install, command, tmp_path):
    install("a")
    path = tmp_path / "own.py"
    path.write_text(
        "from termwise import Term\n"
        "from termwise.fem import gen_block_mesh\n"
        "class Load(Term):\n"
        "    name, arg_types, arg_shapes = 'dw_load', ('virtual',), {'virtual': (1, None)}\n"
        "    def integrand(self, q): return 3 * q\n"
        "filename_mesh = gen_block_mesh([1], [3])\n"
        "regions = {'Omega': 'all'}\n"
        "fields = {'f': ('real', 1, 'Omega', 1)}\n"
        "variables = {'p': ('unknown field', 'f', 0), 'q': ('test field', 'f', 'p')}\n"
        "equations = {'e': 'dw_toy.2.Omega(q, p) = dw_load.2.Omega(q)'}\n"
        "options = {'post_process_hook_final': lambda _, state: print(state.vec.round(9))}\n"
    )
    status, output = command("run", path, "-o", tmp_path)
    assert status == 0 and "[3. 3. 3.]" in output
