"""Edge lists, adjacency matrices and GraphML, read as ids and pairs of ids."""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import ParseError

from ..errors import InputError
from .ids import to_id, try_id
from .tables import DELIMITERS, Row, fail, rows
from .text import folded, read_text, shown, to_number

MAX_MIB = 64
FORMATS = ("edges", "matrix", "graphml")
Pairs = tuple[list[str], list[tuple[str, str]]]  # agents known apart from the edges; the edges

_HEADER = re.compile(
    r"source target|from to|src dst|src dest|sender receiver|u v|i j|start end|tail head"
    r"|(node|agent|robot|id|vertex) ?(1|a|i) \1 ?(2|b|j)|(node|agent|robot)_(a|i) \4_(b|j)"
)
_WEIGHT = re.compile(r"weight|gain|strength|value|^w$", re.IGNORECASE)
_WEIGHTED = "links have no weights here, so only 1 is accepted"


def read_graph_file(path: Path, kind: str | None) -> Pairs:
    """Read a graph. Without a `kind`, the content decides."""
    text = read_text(path, MAX_MIB)
    if kind == "graphml" or (kind is None and text.lstrip().startswith("<")):
        return _graphml(path, text)
    lines = text.split("\n")
    # Titles are at the top, so the last line shows the delimiter best.
    last = next((x.strip() for x in reversed(lines) if re.match(r"\s*[^#\s]", x)), "")
    last = re.split(r"\s[{#]", last)[0]
    table = list(rows(path, lines, next((d for d in DELIMITERS if d in last), " ")))
    if not table:
        raise InputError(f"{path} holds no graph")
    if kind is None:
        cells = [to_number(cell.replace(",", ".")) for cell in table[-1][1]]
        if len(table) == len(cells) == 2 and set(cells) == {0, 1}:
            raise InputError(
                f"{path} may be an edge list or a matrix. Give format: edges or matrix"
            )
        # A matrix's last row ends on its diagonal, where an edge list would have a weight of 1.
        kind = (
            "matrix"
            if len(cells) > 2 and cells[-1] is not None and (len(cells) > 3 or cells[-1] == 0)
            else "edges"
        )
    return _matrix(path, table) if kind == "matrix" else _edge_list(path, table)


def _id(path: Path, line: int, cell: str) -> str:
    try:
        return to_id(cell)
    except InputError as error:
        fail(path, line, str(error))


def _below_title(path: Path, table: list[Row]) -> list[Row]:
    """Drop an edge list's title, header and notes, but never a row that could be an edge."""
    uses = Counter(try_id(cell) for _, cells in table for cell in cells[:2])

    def agent(cell: str) -> bool:
        name = try_id(cell)
        return name is not None and (name.isdigit() or uses[name] > 1)

    for index, (_, cells) in enumerate(islice(table, 20)):
        if _HEADER.fullmatch(folded(" ".join(cells[:2]))) and not any(map(agent, cells[:2])):
            weights = [n for n, name in enumerate(cells) if n > 1 and _WEIGHT.search(name)]
            kept = (0, 1, *weights[:1]) if len(cells) > 2 else None
            return [
                (line, [row[n] for n in kept if n < len(row)] if kept else row)
                for line, row in table[index + 1 :]
            ]
    numbered = all((try_id(cell) or "").isdigit() for cell in table[-1][1][:2])
    for index, (line, cells) in enumerate(table):
        words = cells[:2] if len(cells) > 1 else re.split(r"[\s,;|-]+", cells[0])
        ids = [try_id(word) for word in words]
        pair, known = len(words) == 2 and all(ids), list(map(agent, words))
        if len(cells) == 1:
            doubtful = pair and all(i and (i.isdigit() or uses[i]) for i in ids)
        else:
            doubtful = pair and (known == [False, True] if numbered else not any(known))
        if doubtful and len(table) > 1:
            fail(
                path,
                line,
                "this may be a title or an edge. Start a title with #, or add the header "
                "'source,target', and use one separator throughout",
            )
        if len(cells) > 1 and any(known):
            return table[index:]
    return table


def _edge_list(path: Path, table: list[Row]) -> Pairs:
    edges = []
    for line, cells in _below_title(path, table):
        if len(cells) < 2:
            fail(path, line, f"an edge needs two ids, found {shown(cells[0])}")
        extra = re.sub(r"#.*|[{}'\":\s]|weight", "", " ".join(cells[2:]))  # as NetworkX writes it
        if extra and to_number(extra.replace(",", ".")) != 1:
            fail(path, line, f"{shown(' '.join(cells[2:]))} follows the two ids; {_WEIGHTED}")
        a, b = (_id(path, line, cell) for cell in cells[:2])
        if a == b:
            fail(path, line, f"agent {a} is linked to itself")
        edges.append((a, b))
    return [], edges


def _matrix(path: Path, table: list[Row]) -> Pairs:
    width = len(table[-1][1])
    labelled = to_number(table[-1][1][0].replace(",", ".")) not in (0, 1)
    size = width - labelled
    body, above = table[-size:], table[:-size]
    if len(table) < size:
        fail(
            path, table[-1][0], f"a matrix with {size} columns needs {size} rows, not {len(table)}"
        )
    names = [str(n + 1) for n in range(size)]
    if labelled:
        names = [_id(path, line, cells[0]) for line, cells in body]
    if above and len(above[-1][1]) >= size:
        line, cells = above[-1]
        heads = [try_id(cell) or "" for cell in cells[-size:]]
        if not all(heads) or len(set(heads)) < size or (labelled and heads != names):
            fail(
                path, line, f"expected the {size} ids of the matrix below, in the order of its rows"
            )
        names = heads
    if len(set(names)) < size:
        fail(path, body[0][0], "two rows have the same id")

    linked = set()
    for row, (line, cells) in enumerate(body):
        if len(cells) != width:
            fail(path, line, f"{len(cells)} cells, where the last row has {width}")
        for column, cell in enumerate(cells[labelled:]):
            value = 0 if cell == "0" else to_number(cell.replace(",", "."))
            if value not in (0, 1) or (value and row == column):
                why = "the diagonal must be 0" if row == column else _WEIGHTED + ", or 0"
                fail(path, line, f"column {column + 1 + labelled} holds {shown(cell)}; {why}")
            if value:
                linked.add((row, column))
    for row, column in sorted(linked):
        if (column, row) not in linked:
            fail(
                path,
                body[row][0],
                f"{names[row]} lists {names[column]} but not the reverse: "
                "the matrix must be symmetric",
            )
    return names, [(names[row], names[column]) for row, column in linked]


def _graphml(path: Path, text: str) -> Pairs:
    import networkx as nx  # slow to import, and most scenarios do without

    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entity definitions are not accepted")
    try:  # the text is decoded already, so its declared encoding no longer applies
        graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text))
        names = {node: to_id(node) for node in graph}
    except (ParseError, nx.NetworkXError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: not usable as GraphML: {error}") from None
    if len(set(names.values())) < len(names):
        raise InputError(f"{path}: two nodes have the same id, apart from leading zeros")
    for a, b, weight in graph.edges(data="weight", default=1):
        if a == b or not graph.has_edge(b, a) or to_number(str(weight)) != 1:
            raise InputError(
                f"{path}: the edge from {a} to {b} is a loop, is one-way or has a weight. Edges "
                "must join two agents both ways, with no weight but 1"
            )
    return list(names.values()), [(names[a], names[b]) for a, b in graph.edges()]
