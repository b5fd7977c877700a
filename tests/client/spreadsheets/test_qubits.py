"""Files that give qubits by name. None is read as other qubits than it means."""

import openpyxl
import pytest

from obhl_client import FormatError
from obhl_client.schemas.definition import Definition
from obhl_client.spreadsheets import read_csv

LETTERED = ("A1", "B2", "C3")
FROM_ONE = ("Q1", "Q2", "Q3")
NUMBERS = ("1", "2", "3")


def named(names):
    return Definition(
        name="chip",
        qubits=3,
        qubit_names=dict(enumerate(names)),
        hamiltonian={},
        preparations={"p": {"kind": "steady"}},
    )


def in_a_cell(cell, width=2, title="qubits"):
    return f'preparation,{title},bases,outcome\np,"{cell}",{"Z" * width},{"1" * width}\n'


def in_titles(titles):
    width = titles.count(",") + 1
    return f"preparation,bases,{titles}\np,{'Z' * width},1{',0' * (width - 1)}\n"


@pytest.mark.parametrize(
    ("names", "text", "by", "labels"),
    [
        (LETTERED, in_a_cell("C3 A1"), None, [2, 0]),
        (LETTERED, in_a_cell("['c3', 'a1']"), None, [2, 0]),
        (LETTERED, in_a_cell("2 A1"), None, [2, 0]),
        (LETTERED, in_a_cell("2.0", 1), None, [2]),
        (LETTERED, in_a_cell("B2, A1", title="Qubit names"), None, [1, 0]),
        (LETTERED, in_titles("C3,a1"), None, [2, 0]),
        (LETTERED, in_titles("q2,B2,q0"), None, [2, 1, 0]),
        (("ion 1", "ion 2", "ion 3"), in_a_cell("ion 3 ion 1"), None, [2, 0]),
        (("q(0, 1)", "q(1, 0)", "=x"), in_a_cell("'=x, q(1, 0)"), None, [2, 1]),
        (("a", "A", "b"), in_a_cell("A a"), None, [1, 0]),
        (("1.5", "2.5", "3.5"), in_a_cell("2.5", 1), None, [1]),
        # One mention shows how the others are meant.
        (NUMBERS, in_a_cell("3 1"), None, [2, 0]),
        (NUMBERS, in_a_cell("0 1"), None, [0, 1]),
        (FROM_ONE, in_titles("Q1,Q2,Q3"), None, [0, 1, 2]),
        (FROM_ONE, in_titles("q2,q1,q0"), None, [2, 1, 0]),
        (NUMBERS, in_a_cell("1 2"), "names", [0, 1]),
        (NUMBERS, in_a_cell("1 2"), "labels", [1, 2]),
        (NUMBERS, in_a_cell("1 2", title="qubit_names"), None, [0, 1]),
        (FROM_ONE, in_titles("Q1,Q2"), "names", [0, 1]),
        (FROM_ONE, in_titles("Q1,Q2"), "labels", [1, 2]),
        (("Q0", "Q1", "Q2"), in_titles("Q1,Q2"), None, [1, 2]),
    ],
)
def test_names_become_labels(read, names, text, by, labels):
    (record,) = read(text, definition=named(names), qubits_by=by).records
    assert record.qubits == labels


@pytest.mark.parametrize(
    ("names", "text", "by", "problem"),
    [
        (NUMBERS, in_a_cell("1 2"), None, "row 2: qubits: '1' is the name of qubit 0.*qubits_by"),
        (NUMBERS, in_a_cell("0 1 3", 3), None, "qubits_by"),
        (FROM_ONE, in_titles("Q1,Q2"), None, "row 1: header: 'Q1' is the name of qubit 0"),
        (FROM_ONE, in_titles("qubit_1"), None, "qubits_by"),
        (NUMBERS, in_titles("q1"), None, "qubits_by"),
        (NUMBERS, in_a_cell("0 1"), "names", "among the names '1', '2', '3'; got '0'"),
        (LETTERED, in_a_cell("A1 D4"), None, r"row 2.*\('A1', 'B2', 'C3'\).*got 'A1 D4'"),
        (LETTERED, in_a_cell("A1"), None, "each of 2 bases"),
        (LETTERED, in_a_cell("A1 B2"), "labels", "needs a label"),
        (LETTERED, in_titles("A1,D4"), None, "got 'D4'"),
        (LETTERED, in_titles("A1,q0"), None, "each column must appear once"),
        (("ab", "AB", "c"), in_a_cell("Ab c"), None, "may be any of 'ab', 'AB'"),
        (("1 2", "x", "y"), in_a_cell("1 2 0 1 2", 4), None, "parted in several ways"),
        ((), in_a_cell("0 1"), "names", "needs the definition's `qubit_names`"),
        (LETTERED, in_a_cell("0 1"), "name", "must be 'names' or 'labels'"),
    ],
)
def test_what_could_mean_other_qubits_is_refused(read, names, text, by, problem):
    with pytest.raises(FormatError, match=problem):
        read(text, definition=named(names), qubits_by=by)


def test_names_beside_labels_must_agree_with_them(read):
    text = "preparation,qubits,qubit_names,bases,outcome\np,1 2,{},ZZ,01\n"
    assert read(text.format("2 3"), definition=named(NUMBERS)).records[0].qubits == [1, 2]
    with pytest.raises(FormatError, match="must be those of the qubits '1 2'; got '3 2'"):
        read(text.format("3 2"), definition=named(NUMBERS))


def test_a_name_does_not_take_a_title_that_has_a_meaning(read):
    text = "preparation,time,qubits,bases,0,1\np,0.5,time,Z,7,3\n"
    (record,) = read(text, definition=named(("x", "1", "time"))).records
    assert (record.qubits, record.time, record.counts) == ([2], 0.5, {"0": 7, "1": 3})


def test_a_row_of_names_is_not_taken_for_the_header(read):
    text = "qubits,outcome\nC3 B2 A1 ,100\n"
    defaults = {"preparation": "p", "bases": "ZZZ"}
    (record,) = read(text, defaults=defaults, definition=named(LETTERED)).records
    assert (record.qubits, record.counts) == ([2, 1, 0], {"100": 1})


def test_names_and_labels_give_one_id_so_the_shots_count_once(read):
    assert read(in_a_cell("C3 A1"), definition=named(LETTERED)).id == read(in_a_cell("2 0")).id


def test_a_workbook_whose_only_titles_are_names(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    shots = book.create_sheet("shots")
    for row in (["Single shots"], ["B2", "A1"], [1, 0], [1, 0], [0, 0]):
        shots.append(row)
    book.save(tmp_path / "shots.xlsx")
    defaults = {"preparation": "p", "bases": "XY"}
    (record,) = read_csv(tmp_path / "shots.xlsx", defaults, definition=named(LETTERED)).records
    assert (record.qubits, record.counts) == ([1, 0], {"00": 1, "10": 2})
