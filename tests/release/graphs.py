"""Generated graph files and NetworkX graphs, and how whichever simnet is importable reads them.

`python path/to/graphs.py FILE` writes that down. `graphs-7cf69e1.json` and `graphs-6f1f5fb.json`
were made so in checkouts of those commits. So was `graphs-c7838ac.json`, but without the tables in
which that commit wrongly kept a link whose count is 0 or blank. Never make them again, and change
no case here.
"""

import contextlib
import json
import sys
import tempfile
from itertools import permutations
from pathlib import Path

import networkx as nx

import simnet

#: The first seven are strongly connected. The last two are the weak ones in every column.
LINKS = "ab bc cd de ea ac bd ca eb".split()
CELLS = {
    "flags": ["1"] * 7 + ["0"] * 2,
    "truths": ["TRUE"] * 7 + ["FALSE"] * 2,
    "shares": ["0.8"] * 7 + ["0"] * 2,
    "whole": ["9"] * 7 + ["0"] * 2,
    "weak": ["9"] * 7 + ["2"] * 2,
    "gaps": ["9"] * 7 + [""] * 2,
    "levels": ["-11"] * 7 + ["-31"] * 2,
    "other": ["0"] + ["7"] * 8,
    "zeros": ["0"] * 9,
    "words": ["radio"] * 7 + ["cable"] * 2,
}
NAMES = {
    "strength": "weight pdr Quality value capacity Freq",
    "presence": "connected adj exists is_active w p lqi reception_rate link_quality_index rssi",
    "unknown": "flag link x",
    "count": "count packet_count retries num_messages",
    "level": "snr",
    "group": "layer",
    "negation": "failed",
    "opposite": "distance delay_ms hops cost loss",
    "time": "time t channel",
}
PAIRS = (
    "lqi=weak,rssi=levels rssi=other,lqi=weak lqi=whole,rssi=levels x=weak,y=other "
    "weight=weak,pdr=other pdr=other,weight=weak pdr=whole,prr=whole x=other,count=weak "
    "count=weak,value=other value=weak,capacity=other rssi=other,pdr=weak distance=other,lqi=weak "
    "connected=flags,distance=other distance=weak,connected=flags weight=weak,active=flags "
    "flag=flags,time=weak time=weak,flag=flags kind=words,lqi=weak lqi=weak,kind=words "
    "value=other,pdr=weak reliability=other,pdr=weak rssi=levels,connected=flags"
).split()
_OPTIONS = {"plain": {}, "least": {"min_strength": 5}}


def _table(columns, layout="csv"):
    names, cells = zip(*(column.split("=") for column in columns.split(",")), strict=True)
    rows = [["source", "target", *names]]
    rows += [[*link, *(CELLS[kind][i] for kind in cells)] for i, link in enumerate(LINKS)]
    if layout == "last":
        rows = [row[2:] + row[:2] for row in rows]
    if layout == "indexed":
        rows = [[str(i - 1) if i else "", *row] for i, row in enumerate(rows)]
    if layout == "pairs":
        absent = ("".join(pair) for pair in permutations("abcde", 2))
        rows += [[*pair, "0"] for pair in absent if pair not in LINKS]
    separator = {"bare": " ", "tabs": "\t"}.get(layout, ",")
    lines = [separator.join(row) + "\n" for row in rows[layout == "bare" :]]
    Path("g.txt").write_text("".join(lines))
    return "g.txt"


def _attributes(columns, layout):
    graph = nx.DiGraph(map(tuple, LINKS))
    for name, kind in (column.split("=") for column in columns.split(",")):
        for link, cell in zip(LINKS, CELLS[kind], strict=True):
            graph.edges[tuple(link)][name] = cell if kind == "words" else float(cell)
    if layout == "networkx":
        return graph
    if layout == "json":
        Path("g.txt").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    else:
        getattr(nx, f"write_{layout}")(graph, "g.txt")
    return "g.txt"


ATTRIBUTES = ("networkx", "graphml", "gml", "json", "edgelist")
_EVERY = " ".join(NAMES.values()).split()
_SOME = "weight value capacity connected lqi flag count distance".split()
#: A layout, the columns with the kind of their cells, and the options.
CASES = [
    *(f"csv {n}={c} plain" for n in _EVERY for c in ("flags", "truths", "shares", "gaps", "zeros")),
    *(f"csv {n}={c} least" for n in _EVERY for c in ("whole", "weak")),
    *(f"csv {n}=words plain" for n in _SOME),
    *(f"{way} {n}=flags plain" for n in _SOME for way in ("tabs", "last", "indexed", "pairs")),
    *(f"{way} {n}=whole {o}" for n in _SOME for way in ATTRIBUTES for o in _OPTIONS),
    *(f"{way} {pair} {o}" for pair in PAIRS for way in ("csv", "networkx") for o in _OPTIONS),
    *(f"bare x={c} {o}" for c in CELLS for o in _OPTIONS),
    *(
        f"bare x={c},y={d} {o}"
        for c in ("whole", "weak", "words")
        for d in ("levels", "whole", "other", "words")
        for o in _OPTIONS
    ),
]


def run_of(case):
    """Writes its file in the current folder."""
    layout, columns, options = case.split()
    graph = (_attributes if layout in ATTRIBUTES else _table)(columns, layout)
    return simnet.run(graph=graph, rounds=0, **_OPTIONS[options])


def reading_of(case):
    """The links: "all" nine, the seven "strong" ones, or a list. Or else "refused"."""
    try:
        links = {source + target for source, target in run_of(case).weights}
    except simnet.InputError:
        return "refused"
    names = {frozenset(LINKS): "all", frozenset(LINKS[:7]): "strong"}
    return names.get(frozenset(links), " ".join(sorted(links)))


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        out.write_text(json.dumps({case: reading_of(case) for case in CASES}, indent=1) + "\n")
