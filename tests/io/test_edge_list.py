import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.edge_list import read_edge_list, write_scored_edges


def read(tmp_path, content):
    path = tmp_path / "edges.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_edge_list(path)


@pytest.mark.parametrize(
    "content",
    [
        "source,target\n0,1\n1,20\n",
        "\ufeffSource,Target\r\n0,1\r\n1,20",
        "source\ttarget\r\n0\t1\r\n1\t20\r\n".encode("utf-16"),
        "sep=;\nsource;target;;\n0;1;;\n;;;\n1,0;20;;\n",
        'Edges from source to target\n\n"source", "target"\n"0", "1"\n# note\n 1.0 , 20 \n',
        'weight,target,source,note\r0.5,1,0,a\r1,20,1,"two\nlines"\r',
        ",source,target\n0,0,1\n,source,target\n1,1,20\n",
        "# no header\n0 1\n1  20\n",
        "0,1\n1,20\n",
    ],
)
def test_spreadsheet_forms_give_the_same_edges(tmp_path, content):
    edges = read(tmp_path, content)
    assert edges.names == ["0", "1", "20"]
    assert edges.pairs.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3", "line 4: the target is missing"),
        (",3", "line 4: the source is missing"),
        ("3,#N/A", r"line 4: the target is missing \(#N/A\)"),
        ("3,x", "line 4: the target 'x' is not a plain whole number"),
        ("-1,3", "line 4: the source '-1'"),
        ("2.5,3", "line 4: the source '2.5'"),
        ("1.000,3", "line 4: the source '1.000'"),
        ("1,200,3", "line 4: it has 3 cells for 2 columns"),
        ('3,"4', "line 4: a quotation mark is not closed"),
        ("x,1\n" * 7, "line 4: .*line 8: .*and 2 more"),
    ],
)
def test_bad_rows_are_named(tmp_path, row, message):
    with pytest.raises(GraphwireError, match=message):
        read(tmp_path, f"source,target\n0,1\n\n{row}\n1,2\n2,3\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("source,target\n", "holds no edges"),
        ("from,to\n0,1\n", "starts with 'from,to'. It needs a header"),
        ("0,1,2\n1,2,3\n", "It needs a header"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    with pytest.raises(GraphwireError, match=message):
        read(tmp_path, content)


def test_names_stay_text_through_a_round_trip(tmp_path):
    names = ["Zürich", 'a, "b"', "=1+1"]
    path = tmp_path / "out.csv"
    write_scored_edges(path, names, np.array([[0, 1], [1, 2]]), [0.75, 0.25], [True, False])

    assert path.read_text("utf-8-sig").splitlines() == [
        "source,target,score,status",
        'Zürich,"a, ""b""",0.750000,kept',
        '"a, ""b""",\'=1+1,0.250000,removed',
    ]
    assert read_edge_list(path).names == names


def test_both_spellings_of_an_accent_are_one_node(tmp_path):
    edges = read(tmp_path, "source,target\nZu\u0308rich,Bern\nBasel,Z\u00fcrich\n")
    assert edges.names == ["Zu\u0308rich", "Bern", "Basel"]
    assert edges.pairs.tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_are_the_same_in_each_encoding(tmp_path, encoding):
    text = "source,target\nZürich,Besançon\n"
    assert read(tmp_path, text.encode(encoding)).names == ["Zürich", "Besançon"]
