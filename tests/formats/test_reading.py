import contextlib
import gzip
import io
import re

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_auction as pa
from pyomo_auction.formats.reading import FORMATS
from tests.formats.samples import SAMPLES, numbers_of

SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_means_the_same_however_it_is_saved(read, name):
    text, expected = SAMPLES[name]
    for way, save in SAVED.items():
        assert numbers_of(read(save(text))) == numbers_of(expected), way


@pytest.mark.parametrize("name", SAMPLES)
def test_a_broken_number_names_its_line(read, name):
    lines = SAMPLES[name][0].splitlines()
    lines[-1] = re.sub(r"\d(?=\D*$)", "1x", lines[-1])
    with pytest.raises(ValueError, match=f"input: line {len(lines)}: .*1x"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (gzip.compress(b"2\n1 2 3 4", mtime=0)[:-6], "gzip is broken"),
        ("2\n1 2\n3\n", "line 3: the header promises 4 costs, but the file holds 3"),
        ("2\n1 2\nnan 4\n", "line 3: 'nan'"),
        ("2\n1 1 4\n2 2 1\n1 1 2\n", "line 4: this pair was given before"),
        ("3\n1 2 3\n2 3 1\n3 1 2\n", "both orlib and orlib-sparse"),
        ("4\t1\n2\t6\n", "two columns give the format csv"),
        ("p min 2 2\na 1 2 0 1 1\n", "line 2: the header promises 2 arcs"),
        ("p min 2 1\n\na 1 3 0 1 1\n", "line 3: node 3 is not one of 1..2"),
        ("p min 2 1\na 1 2 2 1 1\n", "line 2: capacity 1 is below"),
        ("p min 2 1\n2 1 2 0 1 1\n", "line 2: expected a line that starts with"),
        ("p min 2 0\nn 1 1\nn 1 2\n", "line 3: node 1 was described before"),
        ("p edge 2 1\ne 1 2\n", "line 1: unknown kind"),
        ("c lost\na 1 2 3\n", "no problem line"),
        ("p max 2 1\nn 1 s\na 1 2 3\n", "give target"),
        ("p asn 3 1\nn 1\nn 2\na 1 2 3\n", "line 4: an arc enters node 2"),
        ("goods 2\nbids 1\n0 5 1\n", "line 3: this bid does not end with #"),
        ("goods 2\nbids 1\nmaximums 1 2\n", "line 3: .*multi-unit"),
        ("goods 2\nbids 1\n0 5 2 #\n", "line 3: good 2 is not one of 0..1"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 0\n", "line 1: expected"),
        ("p min 99999999999 0\n", "exceed the limit of 10,000,000"),
        ("goods 2000000000\nbids 0\n", "exceed the limit"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "promises"),
        (npy(np.ones((2, 2))).replace(b"(2, 2), }        ", b"(99999, 99999), }"), "promises"),
        (npy(np.array([[None]])), "real numbers"),
    ],
)
def test_a_broken_file_names_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_gzip_meets_the_limit(read):
    with pytest.raises(ValueError, match="limit of 1,000,000 bytes"):
        read(gzip.compress(b" " * 10**6) * 1000, max_bytes=10**6)


def test_keywords_apply_or_are_refused(read):
    path = read(SAMPLES["gr"][0], source=3, target="2")
    assert (path.source, path.target) == (2, 1)
    assert not read(SAMPLES["cats"][0], integer=False, maximize=True).integer
    assert read("3\n1 2 3\n2 3 1\n3 1 2\n", format="ORLIB-sparse").edges == 3
    for name, keywords, message in [
        ("min", {"maximize": True}, "maximize does not apply"),
        ("gr", {"source": 0}, "not a node"),
        ("gr", {"format": "gr"}, "the formats are"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(SAMPLES[name][0], **keywords)


def test_answers_come_in_the_files_own_numbers(read):
    assert pa.solve(read(SAMPLES["asn"][0])).named() == {1: 4, 3: 2}
    arcs = read("p sp 2 2\na 1 2 5\na 1 2 4\n").labels["arc"]
    assert list(arcs) == [(1, 2), (1, 2, 1)]


@pytest.mark.parametrize("text", ["p max 4 1\nn 1 s\nn 2 t\n", "c source 1 target 2\np sp 4 1\n"])
def test_a_node_without_arcs_has_a_price(read, text):
    solution = pa.solve(read(text + "a 1 2 5\n"))
    assert solution.objective == 5 and len(solution.prices) == len(solution.labels["node"]) == 4


def test_large_integers_stay_exact(read):
    big = 2**60 + 1
    assert read(f"1\n{big}\n").cost.item() == big
    assert read(f"p min 2 1\na 1 2 0 {big} 0.5\n").capacity.item() == big
    assert read(f"{big},1\n2,3\n").cost[0, 0].item() == big


def test_lines_are_counted_through_a_long_file(read):
    text = "600\n" + (" 12345" * 600 + "\n") * 600
    assert (read(text).cost == 12345).all()
    with pytest.raises(ValueError, match="line 601:"):
        read(text[:-2] + "x")


def test_a_comment_may_be_in_any_code_page(read):
    assert read("c Köln\np sp 2 1\na 1 2 5\n".encode("cp1252")).length.tolist() == [5]


@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_scipys_symmetric_matrices(read, symmetry, form):
    lower = np.tril(np.arange(1, 17).reshape(4, 4), -1)
    matrix = lower + lower.T + np.eye(4, dtype=int) if symmetry == "symmetric" else lower - lower.T
    scipy.io.mmwrite(stream := io.BytesIO(), form(matrix), symmetry=symmetry)
    assert (scipy.sparse.csr_array(read(stream.getvalue()).cost).toarray() == matrix).all()


@pytest.mark.parametrize("dtype", ["<f4", ">i2", "u1"])
def test_npy(read, dtype):
    matrix = np.arange(6).reshape(2, 3).astype(dtype)
    for array in (matrix, matrix.T):
        assert read(gzip.compress(npy(array))).cost.tolist() == array.tolist()


DEBRIS = [*'\n\t ,;"#%-.01a', "", "nan", "inf", "1e999", "9" * 30, "-1", "é", "٣", "\0", "supply"]


@settings(max_examples=600)
@given(
    st.sampled_from([text.encode() for text, _ in SAMPLES.values()] + [npy(np.eye(2))]),
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 6), st.sampled_from(DEBRIS)), max_size=4),
    st.none() | st.sampled_from(FORMATS),
)
@pytest.mark.filterwarnings("error")
def test_any_content_gives_a_problem_or_a_value_error(read, content, edits, format):
    for place, length, debris in edits:
        place %= len(content) + 1
        content = content[:place] + debris.encode() + content[place + length :]
    with contextlib.suppress(ValueError):
        assert read(content, format=format).edges >= 0
