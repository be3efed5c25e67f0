"""CSV inputs and graph files, as people and spreadsheets save them."""

import re

import networkx as nx
import pytest
from scenarios import QUICK, constant, load

from dac_fault import InputError
from dac_fault.scenario.tables import read_recording


def recording(tmp_path, text, encoding="utf-8", column="höhe", **options):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    found = read_recording(tmp_path / "in.csv", column, **options)
    return found.times.tolist(), found.values.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,höhe\n0,1.5\n0.5,-2e-3\n",
        "Time (s);HÖHE\r\n0;1,5\r\n0,5;-0,002\r\n",
        "sep=;\nHöhe;t;\n1.5;0;\n-.002;.5;\n",
        "Flight 3, höhe\n\n t , höhe \n\n0, 1.5\n,\n0.5, -0.002\n\n",
        't\tnote\thöhe\n0\t"a\tb"\t1.5\n0.5\t\t-0.002',
        '"time","höhe"\n"0","1,5"\n"0,5","-0,002"\n',
        "# t höhe\n0   1.5\n0.5  -0.002\n",
        "t,höhe\n0,1.5\n0.2,NaN\n0.3,\n0.5,-0.002\n",
        't,höhe,note\n0,1.5,"two\nlines"\n0.5,-0.002,\n',
        "stamp,höhe\n1700000000000,1.5\n1700000000500,-0.002\n",
        "stamp,höhe\n1700000000000000000,1.5\n1700000000500000000,-0.002\n",
        "stamp,höhe\n1700000000,1.5\n1700000000.5,-0.002\n",
    ],
)
def test_csv_forms(tmp_path, text, encoding):
    assert recording(tmp_path, text, encoding) == ([0, 0.5], [1.5, -0.002])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,hoehe\n0,1\n", "has no column 'höhe'. Did you mean 'hoehe'?"),
        ("x,höhe\n0,1\n", "line 1: cannot tell which of x, höhe is the time"),
        ("t,höhe,Höhe\n0,1,2\n", "line 1: two columns are named"),
        ("t,höhe\n0,1,5\n", "line 2: 3 cells under a header of 2"),
        ("t;höhe\n0;1.234\n", "line 2: the '.' in '1.234' may mark decimals or thousands"),
        ('t,höhe\n0,"1,234"\n', "line 2: the ',' in '1,234' may mark decimals or thousands"),
        ("t;höhe\n0;1,5\n1;2,5\n2;1.5\n", "line 4: '1.5': the numbers use both"),
        ("t,höhe\n0,1\n0,2\n", "line 3: the time '0' is missing, or not later"),
        ("t,höhe\n0,1 m\n", "line 2: '1 m' in column 'höhe' is not a number"),
        ("t,höhe\n0,1\n#DIV/0!,2\n", "line 3: '#DIV/0!' in column 't' is not a number"),
        ('t,höhe,note\n0,1,"open\n1,2,\n', "line 2: a quotation mark opens here"),
        ("t,höhe\n500000000,1\n", "line 2: the unit of the time 5e+08 is unclear"),
        ("t,höhe\n", "holds no reading"),
        ("PK\3\4\0\0 and the rest of a spreadsheet", "not a text file"),
    ],
)
def test_an_ambiguous_csv_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        recording(tmp_path, text)
    assert "in.csv" in str(error.value)


def test_options_settle_an_ambiguous_csv(tmp_path):
    assert recording(tmp_path, "t;höhe\n0;1.234\n", decimal=".") == ([0], [1.234])
    assert recording(tmp_path, "x,höhe\n7,1\n", time="X") == ([7], [1])
    assert recording(tmp_path, "t (ms),höhe\n500,1\n", time="t (ms)") == ([0.5], [1])
    assert recording(tmp_path, "höhe\n1,5\n2\n", rate=2) == ([0, 0.5], [1.5, 2])


def edges(tmp_path, text, encoding="utf-8", **keys):
    (tmp_path / "graph.txt").write_bytes(text.encode(encoding))
    graph = {"file": str(tmp_path / "graph.txt"), **keys}
    found = load(QUICK, graph=graph, inputs={"default": constant(1)}).graph
    return {"-".join(sorted(found.ends(link))) for link in range(len(found.senders))}


PATH = nx.path_graph([1, 2, 3])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n",
        "\n".join(nx.generate_edgelist(PATH)),
        "1 2 {'weight': 1}\n2 3 {'weight': 1.0}\n",
        "# my graph\n1,2\n\n2,1\n3,2 \n",
        "Lab 2\nSource;Target;Weight\r\n1;2;1,0\r\n02;3.0;1\r\n;;\r\n",
        'The lab\n"left","right"\n"1","2"\n"2","3"\n',
        "1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n",
        "from,to,note\n1,2,checked\n2,3,\n",
        "0 1 0\n1 0 1\n0 1 0\n",
        "Links of the lab\n0;1,0;0\n1;0;1\n0;1;0\n",
        ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n",
        "2,1,3\n0,1,1\n1,0,0\n1,0,0\n",
        '<?xml version="1.0" encoding="UTF-16"?>\n' + "\n".join(nx.generate_graphml(PATH)),
    ],
)
def test_graph_forms(tmp_path, text, encoding):
    assert edges(tmp_path, text, encoding) == {"1-2", "2-3"}


def test_named_agents_and_an_explicit_format(tmp_path):
    assert edges(tmp_path, "base tb3_0\ntb3_0 tb3_1\n") == {"base-tb3_0", "tb3_0-tb3_1"}
    assert edges(tmp_path, "robot1,robot2\nrobot2,robot3\n") == {"robot1-robot2", "robot2-robot3"}
    assert edges(tmp_path, "0 1\n1 0\n", format="matrix") == {"1-2"}
    assert edges(tmp_path, "0 1\n1 0\n", format="edges") == {"0-1"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 0\n", "may be an edge list or a matrix"),
        ("1 2\n2 3 0.5\n", "line 2: '0.5' follows the two ids"),
        ("1 2\n3\n2 3\n", "line 2: an edge needs two ids"),
        ("1;2\n2,3\n", "line 1: this may be a title or an edge"),
        ("left,right\nal,bo\nbo,cy\n", "line 1: this may be a title or an edge"),
        ("tb-1,tb-2\n", "line 1: 'tb-1' is not an id"),
        ("Graph 1\n1 2\n2 3\n", "line 1: this may be a title or an edge"),
        ("0 1 0\n1 0 1\n0 0 0\n", "line 2: 2 lists 3 but not the reverse"),
        ("0 2 0\n2 0 1\n0 1 0\n", "line 1: column 2 holds '2'"),
        ("0 1 0\n1 0\n0 1 0\n", "line 2: 2 cells"),
        ("<graphml><graph>", "not usable as GraphML"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "entity definitions"),
        ("\n".join(nx.generate_graphml(nx.DiGraph([(1, 2)]))), "one-way"),
        ("", "holds no graph"),
    ],
)
def test_an_ambiguous_graph_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        edges(tmp_path, text)
    assert "graph.txt" in str(error.value)
