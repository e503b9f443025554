"""Large Gmsh files are read a piece at a time; where the pieces end must not matter."""

import re
from pathlib import Path

import numpy as np
import pytest

import termwise as tw
from termwise.errors import MeshError
from termwise.fem.files import _scan, source
from termwise.fem.files.source import Source, scan_all

DATA = Path(__file__).parent / "data"
EDITS = {
    "plain": lambda text: text,
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "cr": lambda text: text.replace(b"\n", b"\r"),
    "blank lines": lambda text: text.replace(b"\n", b" \n\n\n"),
    "no last line end": lambda text: text.rstrip(),
    "mark": lambda text: b"\xef\xbb\xbf" + text,
    "utf-16": lambda text: text.decode().encode("utf-16"),
    "comments": lambda text: text.replace(b"$Nodes", b"$Notes\n1 2\n3\n$EndNotes\n$Nodes"),
}


def outcome(path):
    try:
        mesh = tw.Mesh.from_file(path)
    except MeshError as error:
        return str(error)
    groups = {name: len(group) for name, group in mesh.groups.items()}
    arrays = mesh.coors, mesh.cell_groups, *(block.nodes for block in mesh.blocks)
    return groups, [array.tobytes() for array in arrays]


def assert_pieces_do_not_matter(monkeypatch, path, sizes=(1, 100, 4099)):
    monkeypatch.setattr(source, "PIECE", 2**30)
    expected = outcome(path)
    for size in sizes:
        monkeypatch.setattr(source, "PIECE", size)
        monkeypatch.setattr(source, "ROWS", size)
        assert outcome(path) == expected
    return expected


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("*.msh")))
def test_every_sample(monkeypatch, name):
    found = assert_pieces_do_not_matter(monkeypatch, DATA / name)
    assert isinstance(found, str) == name.startswith("bad")


@pytest.mark.parametrize("name", ["plate_hole_41.msh", "two_groups_22.msh"])
@pytest.mark.parametrize("edit", EDITS)
def test_files_as_people_save_them(monkeypatch, tmp_path, name, edit):
    (tmp_path / name).write_bytes(EDITS[edit]((DATA / name).read_bytes()))
    assert assert_pieces_do_not_matter(monkeypatch, tmp_path / name) == outcome(DATA / name)


@pytest.mark.parametrize("seed", range(30))
def test_damage_gives_the_same_message(monkeypatch, tmp_path, seed):
    rng, text = np.random.default_rng(seed), (DATA / "plate_hole_41.msh").read_bytes()
    place = rng.integers(text.index(b"$Nodes") + 7, text.index(b"$EndElements") - 2)
    (tmp_path / "m.msh").write_bytes(text[:place] + (b"?" + text[place:] if seed % 2 else b""))
    message = assert_pieces_do_not_matter(monkeypatch, tmp_path / "m.msh", (1, 777))
    if line := re.search(r"Line (\d+)", message):
        assert abs(int(line[1]) - 1 - text[:place].count(b"\n")) <= 1


@pytest.mark.parametrize("binary", [None, "<u8", ">u8"])
def test_only_a_piece_is_held(monkeypatch, tmp_path, binary):
    monkeypatch.setattr(source, "PIECE", 1000)
    monkeypatch.setattr(source, "ROWS", 64)
    rows = np.arange(30_000).reshape(-1, 3)
    rows[7000, 2] = 2**40
    text = "".join(f"{a} {b} {c}\n" for a, b, c in rows).encode()
    (tmp_path / "rows").write_bytes(b"rows\n" + (rows.astype(binary).tobytes() if binary else text))
    file = Source(tmp_path / "rows", in_pieces=True)
    file.line()
    np.testing.assert_array_equal(np.column_stack(file.labelled(len(rows), 2, "", binary)), rows)
    assert len(file.data) < 5000


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("digits", [1, 3, 8, 9])
def test_long_runs_of_plain_integers(dtype, digits):
    rng = np.random.default_rng(digits)
    values = rng.integers(0, 10 ** rng.integers(1, digits + 1, 3000))
    gaps = rng.choice([" ", "\n", "\r\n", " " * 70], len(values), p=[0.8, 0.1, 0.09, 0.01])
    text = "".join(f"{value}{gap}" for value, gap in zip(values, gaps, strict=True)).encode()
    assert scan_all(text, dtype, "").tolist() == values.tolist()
    for place in range(100, 180):
        for byte in (b"/", b":", b"\xb1"):
            with pytest.raises(MeshError, match="not a whole number"):
                scan_all(text[:place] + byte + text[place:], dtype, "")


def test_every_byte_among_plain_integers():
    for byte in range(256):
        text = b"12 " * 50 + b"3%c4" % byte + b" 56" * 50
        out = np.full(200, -1, np.int32)
        found, _ = _scan.numbers(text, 0, out, False)
        if chr(byte) in " \t\n\v\f\r\0\x1a0123456789":
            assert out[:found].tolist() == list(map(int, re.findall(rb"[0-9]+", text)))
        else:
            assert out[:found].tolist() == [12] * 50


@pytest.mark.parametrize("word", ["123456789", "000000000012", "-5", "+12345678", "99999999"])
def test_an_odd_integer_at_any_place_among_plain_ones(word):
    for n_before in range(8, 140):
        text = "7" + " " * (n_before % 3) + " 1" * (n_before // 3) + " 22" * n_before
        text += f" {word}" + " 3" * 1100
        assert scan_all(text.encode(), np.int32, "").tolist() == list(map(int, text.split()))


def test_no_more_integers_are_taken_than_are_asked_for():
    text = b" ".join(b"%d" % (k % 10 ** (1 + k // 400)) for k in range(1500)) + b"\n"
    for count in [*range(130), *range(1000, 1100)]:
        out = np.full(count + 40, -1, np.int32)
        found, pos = _scan.numbers(text, 0, out[:count], False)
        assert out.tolist() == [*map(int, text[:pos].split()), *[-1] * 40] and found == count
