"""The command line itself, and the commands that list and tabulate terms."""

import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest

import termwise
from termwise.registry.docstrings import read_docstring
from termwise.registry.formulas import typeset
from termwise.registry.latex import latex_formula, latex_text

DOC = r"""Mass of a scalar.

    More about :math:`p`, with ``code``.

    .. math:: \int_\Omega |q|\, p

    Args:
        q: the test function.
        p: the unknown, or
            a known field.
    """

HOSTILE = r"""<script>alert(1)</script> | *a* [b](c) `d` $e$ 5% & \input{f} #g_h
    .. raw:: html

    .. math:: x$ </td> \input{/etc/passwd} }

    Args:
        q: <img src=x onerror=y> ``a|`b``
    """


def test_python_dash_m_and_the_version():
    words = [sys.executable, "-m", "termwise", "--version"]
    assert subprocess.check_output(words, text=True).strip() == f"termwise {termwise.__version__}"


def test_an_error_is_short_unless_a_traceback_is_asked_for(install, command):
    install("a")
    status, output = command("terms", "dw_toi")
    assert status == 1 and output.count("\n") == 1
    assert output.startswith("termwise: error: Unknown term 'dw_toi'. Did you mean 'dw_toy'")
    for words in (("--traceback", "terms", "dw_toi"), ("terms", "dw_toi", "--traceback")):
        status, output = command(*words)
        assert status == 1 and "Traceback" in output


def test_an_unknown_command_gets_a_suggestion(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        command("tabel")
    assert "Did you mean 'table'" in capsys.readouterr().err


def test_terms_are_listed_searched_and_shown(install, command):
    install("a", doc=DOC)
    install("b", term="dw_other")
    assert command("terms")[1] == "a (1)\n  dw_toy  Mass of a scalar.\nb (1)\n  dw_other  A toy.\n"
    assert command("terms", "--family", "toy-b")[1] == "b (1)\n  dw_other  A toy.\n"
    assert command("terms", "--search", "KNOWN mass")[1] == "a (1)\n  dw_toy  Mass of a scalar.\n"
    assert "There is no plugin 'c'" in command("terms", "--family", "c")[1]
    shown = command("terms", "dw_toy")[1]
    for part in (
        "family a",
        r"\int_\Omega |q|\, p",
        "dw_toy(virtual, state)",
        "or a known",
        "weak",
    ):
        assert part in shown
    assert json.loads(command("terms", "--schema")[1])["title"] == "TermMetadata"


def test_a_docstring_in_the_style_of_sfepy_is_read_too():
    class Old:
        r"""
        Diffusion.

        :Definition:

        .. math::
            \int a
            + b

            \int c

        :Arguments:
            - material : :math:`c`
        """

    doc = read_docstring(Old)
    assert doc.paragraphs == ["Diffusion."]
    assert doc.formulas == [r"\int a + b", r"\int c"]
    assert doc.arguments == [("material", ":math:`c`")]


def test_examples_are_found_by_their_equations(install, command, tmp_path):
    install("a", doc=DOC)
    folder = tmp_path / "examples"
    folder.mkdir()
    files = {
        "plain.py": "equations = {'e': 'dw_toy.2.Omega(q, p) = 0'}",
        "formatted.py": "text = f'2 * dw_toy.i.{region}(q, p)'",
        "script.py": "Term.new('dw_toy(q, p)')",
        "mention.py": "'''Not dw_toy.2.Omega(q, p).'''\n# dw_toy(q, p)\nx = 'dw_toy_2.i.O(q)'",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    (entry,) = json.loads(command("table", "--format", "json", "--examples", folder)[1])["a"]
    assert entry["examples"] == ["formatted.py", "plain.py", "script.py"]
    assert (entry["class"], entry["definition"]) == ("ATerm", [r"\int_\Omega |q|\, p"])


@pytest.mark.parametrize("style", ["md", "rst", "html", "latex"])
def test_each_format_has_the_formula(install, command, style):
    install("a", doc=DOC)
    assert r"\displaystyle \int_\Omega \vert q\vert \, p" in command("table", "--format", style)[1]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def as_html(style, source):
    if style == "md":
        return pytest.importorskip("markdown_it").MarkdownIt().enable("table").render(source)
    if style == "rst":
        publish = pytest.importorskip("docutils.core").publish_parts
        return publish(source, writer="html5", settings_overrides={"halt_level": 1})["body"]
    return source


@pytest.mark.parametrize("style", ["md", "rst", "html"])
def test_an_authors_text_stays_text(install, command, style):
    install("a", doc=HOSTILE)
    page = Page(as_html(style, command("table", "--format", style)[1]))
    assert page.tags.count("td") == 4
    assert not {"script", "img", "a", "em"} & set(page.tags)
    assert " ".join(HOSTILE.split("\n\n")[0].split()) in page.text
    assert r"x$ </td> \input{/etc/passwd} }" in page.text
    assert "<img src=x onerror=y>" in page.text


def test_an_authors_text_stays_text_in_latex(install, command):
    install("a", doc=HOSTILE)
    row = command("table", "--format", "latex")[1].splitlines()[-3]
    bare = re.sub(r"\\[&%$#_{}]", "", row)
    assert "ATerm" in bare and r"\input" not in bare and not set("%$#_") & set(bare)
    assert (bare.count("&"), bare.count("{")) == (3, bare.count("}"))


@pytest.mark.parametrize(
    "formula",
    [
        r"\input{x}",
        r"a \end{longtable}",
        "a}{",
        "a % b",
        "a $ b",
        "^^5cinput",
        "a\\",
        r"\href{a}{b}",
    ],
)
def test_only_plain_mathematics_is_typeset(formula):
    assert typeset(formula) is None


def test_line_breaks_stay_inside_their_cell():
    assert typeset(r"a &= b \\ c &< d") == r"\begin{aligned} a &= b \\ c &\lt d \end{aligned}"


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("0 ≤ μ", r"0 \ensuremath{\le} \ensuremath{\mu}"),
        ("Lamé, Łoś", r"Lam\'{e}, \L{}o\'{s}"),
        ("e\u0301 σ\u0302", r"\'{e} \ensuremath{\hat{\sigma }}"),
        ("m² ℝ", r"m\ensuremath{{}^{2}} \ensuremath{\mathbb{R}}"),
        ("水 q\u0353", "{[}U+6C34] q{[}U+0353]"),
        ("--x", r"-\kern0pt{}-x"),
    ],
)
def test_latex_has_a_command_or_a_code_for_each_character(text, spelt):
    assert latex_text(text) == spelt


def test_a_formula_is_spelt_as_mathematics_but_for_its_words():
    spelt = latex_formula(r"x_α≤u̇ \text{ {à} μ} \{ж\}")
    assert spelt == (
        r"x_{\alpha }\le {\dot{u}} \text{ {\`{a}} \ensuremath{\mu}} \{{\text{{[}U+0436]}}\}"
    )


def test_a_latex_table_is_ascii(install, command):
    install("a", doc="Größe :math:`λ` ``ρ``\n\n    .. math:: ∫_Ω \\unknown ∇\n    ")
    table = command("table", "--format", "latex")[1]
    assert table.isascii()
    assert all(word in table for word in (r"\ss", r"$\lambda $", r"\rho", r"\Omega", r"\nabla"))
