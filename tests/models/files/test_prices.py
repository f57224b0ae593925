"""Prices, selection and demand curves, from tables, graphs and Python."""

import datetime
import json
from fractions import Fraction

import networkx
import pytest
from hypothesis import given, settings

import flowcert
from flowcert import Component, InputError, SelectionProblem
from flowcert.models.files.choices import spelt_candidates, spelt_copies, spelt_elements
from flowcert.models.files.claims import read_claims
from flowcert.models.files.options import Prices, ReadOptions
from flowcert.models.files.selections import with_lists
from flowcert.models.files.writing import instance_to_data
from tests import strategies

CATALOG = [
    {"id": "a", "capacity": 1, "availability": 0.9, "price": 1250.5, "uses": {"mass": 4}},
    {"id": "big one", "capacity": 2, "availability": 0.8, "price": 0, "uses": {"mass": 0.5}},
]
EDGES = [
    {"id": "e1", "from": "s", "to": "m", "length": 2.5, "candidates": ["a", "big one"]},
    {"id": "e2", "from": "m", "to": "t", "length": 3, "candidates": ["a"], "copies": [0, 2]},
    {"id": "e3", "from": "s", "to": "t", "length": 4, "capacity": 1, "availability": 0.5},
]
FLOW = {"id": "flow", "source": "s", "sink": "t"}
HEAD = "id,capacity,availability,price,uses:mass\n"
ROADS = "id,from,to,length,candidates,copies,capacity,availability\n"
KNOWN = ["a", "b", "big one", "c++", "1,5 mm", "0", "1", "2", "x + y"]


def instance(components=CATALOG, edges=EDGES, problem=None, **more):
    problem = {"kind": "selection", "components": components, "limits": {"mass": 9}} | (
        problem or {}
    )
    data = {"directed": False, "commodities": [FLOW | {"demand": 1}], "problem": problem}
    return data | {"edges": edges} | more


def digest(*parts, **more):
    return flowcert.load(instance(*parts, **more)).digest


@pytest.mark.parametrize(
    ("content", "more"),
    [
        (HEAD + "a,1,0.9,1250.5,4\nbig one,2,0.8,0,0.5\n", {}),
        (HEAD + 'a,1,0.9,"$1,250.50",4\nbig one,2,0.8, $-   ,0.5\n', {}),
        ("Offers\nID;Capacity;Availability;Price (€);Uses: Mass (kg);Stock\n"
         "a;1;90%;1.250,50 €;4;unlimited\nbig one;2;0,8;0,- €;0,5;unlimited\n",
         {"stock": "unlimited"}),
        (HEAD.replace("uses:mass", "uses (mass)") + "a,1,.9,CHF 1'250.50,4\nbig one,2,.8,0,.5", {}),
        ({"parts": [HEAD.split(","), ["a", 1, 0.9, 1250.5, 4], ["big one", 2, 0.8, 0, 0.5]]}, {}),
    ],
)  # fmt: skip
def test_a_catalog_from_a_table(write, caplog, content, more):
    assert digest(write(content)) == digest([entry | more for entry in CATALOG])
    assert not caplog.messages


def test_a_catalog_with_its_own_headings(write):
    table = write("id,capacity,reliability,Cost,Weight\na,1,0.9,1250.5,4\nbig one,2,0.8,0,0.5\n")
    column = {"price": "Cost", "uses:mass": "Weight", "availability": "reliability"}
    assert digest(table, column=column) == digest()
    assert (
        flowcert.load_catalog(table, column=column) == flowcert.load(instance()).problem.components
    )


@pytest.mark.parametrize(
    "content",
    [
        ROADS + "e1,s,m,2.5,a; big one,,,\ne2,m,t,3,a,0-2,,\ne3,s,t,4,,,1,0.5\n",
        ROADS.replace(",", ";")
        + "e1;s;m;2,5;a, big one;1;;\ne2;m;t;3;a;0..2;;\ne3;s;t;4;none;;1;0,5",
        ROADS.replace("copies", "Min copies,Max copies")
        + "e1,s,m,2.5,a | big one,,,,\ne2,m,t,3,a,0,2,,\ne3,s,t,4,[],,,1,0.5\n",
    ],
)
def test_slots_from_a_table(write, caplog, content):
    assert digest(edges=write(content)) == digest()
    assert not caplog.messages


def test_defaults_serve_blank_cells_and_spare_existing_links(write, caplog):
    defaults = {"candidates": ["a"], "copies": [0, 2]}
    table = write(ROADS + "e1,s,m,2.5,a + big one,1,,\ne2,m,t,3,,,,\ne3,s,t,4,none,,1,0.5\n")
    listed = [EDGES[0] | {"copies": [1, 1]}, EDGES[1] | {"candidates": None, "copies": None}]
    listed.append(EDGES[2] | {"candidates": []})
    assert digest(edges=table, edge_defaults=defaults) == digest()
    assert digest(edges=listed, edge_defaults=defaults) == digest()
    assert not caplog.messages


def test_nodes_as_slots(write):
    nodes = write("id,candidates\nm,a; big one\ns,a; big one\n")
    assert [x.candidates for x in flowcert.load(instance(nodes=nodes)).nodes] == [
        ("a", "big one")
    ] * 2


@pytest.mark.parametrize(
    ("cell", "ids"),
    [
        *((text, ["a", "big one"]) for text in (
            "a;big one", "a, big one", "a + big one", "a+big one", "a | big one", "a\nbig one",
            '["a", "big one"]', "['a', 'big one']", "(a; big one)", "a; big one;", "a / big one",
        )),
        ("a b", ["a", "b"]), ("c++ b", ["c++", "b"]),
        ("c++", ["c++"]), ("c++ + a", ["c++", "a"]), ("x + y", ["x + y"]),
        ("1,5 mm; c++", ["1,5 mm", "c++"]), ("x + y; a", ["x + y", "a"]), ("1,0", ["1", "0"]),
        ("2.0", ["2"]), ("[1, 2]", ["1", "2"]), ("None", []), ("existing", []), ("[]", []),
    ],
)  # fmt: skip
def test_lists_of_ids(cell, ids):
    assert list(spelt_candidates(cell, KNOWN)) == spelt_elements(cell, KNOWN) == ids


@pytest.mark.parametrize("cell", ["a+", "a;;b", "big", "a; a", "2 x a", "1.2", "A", "a + none"])
def test_other_lists_are_refused(cell):
    with pytest.raises(InputError):
        spelt_candidates(cell, KNOWN)


@pytest.mark.parametrize("cell", ["0-2", "0..2", "0 to 2", "0:2", "[0, 2]", "0 \u2013 2", "(0;2)"])
def test_ranges_of_copies(cell):
    assert spelt_copies(cell) == (0, 2)
    assert spelt_copies("2") == spelt_copies("2.0") == spelt_copies("2,0") == (2, 2)


@pytest.mark.parametrize("cell", ["02-Jan", "1/2/2026", "01. Feb", "46024", "01:02", "01-02"])
def test_a_range_that_became_a_date(cell):
    with pytest.raises(InputError, match="format the column as text"):
        spelt_copies(cell)


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        ("components", HEAD + "a,1,0.9,-3,4", "line 2, column 'price': must not be negative"),
        ("components", HEAD + "a,1,0.9,-$3,4", "line 2, column 'price': must not be negative"),
        ("components", HEAD + "a,1,0.9,3,-4", "line 2, column 'uses:mass': must not be negative"),
        ("components", HEAD + "a,1,0.9,$3,4\nb,1,0.9,3 €,4", "line 3, column 'price': is in €"),
        ("components", "id,capacity,stock\na,1,1.5", "line 2, column 'stock': expected a whole"),
        ("components", "id,capacity,mass\na,1,4", "line 1: unknown column 'mass'; .* uses:mass"),
        ("components", "id,capacity,length\na,1,4", "line 1: .* belongs in a table of edges"),
        ("edges", "from,to,price\ns,t,4", "line 1: the column 'price' belongs in a catalog"),
        ("edges", "from,to,candidates\ns,t,a; bigone", "line 2, column 'candidates': .* 'big one'"),
        ("edges", "from,to,candidates,copies\ns,t,a,2-1", "line 2, column 'copies': the least"),
        ("edges", "from,to,candidates,min copies\ns,t,a,2", "line 2, edge 'e1', copies: the least"),
        ("edges", "from,to,copies,max copies\ns,t,1,2", "line 1: give copies either"),
        ("edges", {"x": [["from", "to", "copies"], ["s", "t", datetime.date(2026, 1, 2)]]},
         "sheet 'x', row 2, column 'copies': Excel has turned a range into the date"),
    ],
)  # fmt: skip
def test_a_fault_has_its_file_row_and_column(write, key, content, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        flowcert.load(instance(**{key: write(content)}))


def test_a_fault_in_the_instance_has_its_place():
    with pytest.raises(InputError, match="edge_defaults, candidates: unknown component 'z'"):
        digest(edge_defaults={"candidates": ["z"]})
    with pytest.raises(InputError, match="problem, limits: no component uses 'mas'"):
        digest(problem={"limits": {"mas": 1}})


def path_graph(**attributes):
    graph = networkx.Graph()
    graph.add_edge("s", "m", **{key: values[0] for key, values in attributes.items()})
    graph.add_edge("m", "t", **{key: values[1] for key, values in attributes.items()})
    return graph


@pytest.mark.parametrize("save", [networkx.write_gml, networkx.write_graphml])
def test_a_topology_gives_lengths_only_where_there_are_prices(tmp_path, caplog, save):
    def load(graph, **more):
        save(graph, tmp_path / "graph")
        return flowcert.load(instance(edges=tmp_path / "graph", edge_defaults=defaults) | more)

    defaults = {"candidates": ["a"], "capacity": [0.1, 0.9]}
    for graph, more, lengths in (
        (path_graph(length=[2.5, 3]), {}, [2.5, 3]),
        (path_graph(length=[2.5, 3]), {"ignore": ["length"]}, [1, 1]),
        (path_graph(length=[7, 7], dist=[2.5, 3]), {"column": {"length": "dist"}}, [2.5, 3]),
        (path_graph(dist=[2.5, 3]), {}, [1, 1]),
    ):
        assert [edge.length for edge in load(graph, **more).edges] == lengths
    assert "if it is the length, give --column length=dist" in caplog.text
    chosen = load(path_graph(candidates=["a; big one", "none"], copies=["0-2", "1"])).edges
    assert [(x.candidates, x.copies) for x in chosen] == [(("a", "big one"), (0, 2)), ((), (1, 1))]
    defaults, extra = {"capacity": 1}, path_graph(length=[2.5, 3], price=[1, 2], copies=[5, 6])
    free = [{"id": name, "capacity": 1} for name in "ab"]
    for problem in (None, {"kind": "assignment", "edge_components": free}):
        assert load(extra, problem=problem).digest == load(path_graph(), problem=problem).digest
    (tmp_path / "parts.csv").write_text("id,capacity,price\na,1,5\nb,1,6\n")
    priced = {"kind": "assignment", "edge_components": tmp_path / "parts.csv"}
    assert load(path_graph(length=[2.5, 3]), problem=priced).edges[0].length == 2.5


def test_columns_that_were_left_out_stay_so_without_prices(write, caplog):
    def load(parts, roads, **options):
        problem = {"kind": "assignment", "edge_components": write(parts, "parts.csv")}
        data = instance(edges=write(roads), column={"capacity": "Rating"}) | {"problem": problem}
        return flowcert.load(data, **options)

    tables = "id,Rating,price,stock\na,1,5,2\n", "from,to,length\ns,t,9\n"
    assert load(*tables).digest == load("id,Rating\na,1\n", "from,to\ns,t\n").digest
    assert "if it is the price, give --column price=price" in caplog.text
    for options in ({"price_limit": 50}, {"column": {"price": "price"}}):
        network = load(*tables, **options)
        (entry,) = network.problem.entries()
        assert (entry.price, entry.stock, network.edges[0].length) == (5, 2, 9)


def test_a_list_of_edges_without_a_header_beside_a_catalogs_headings(write):
    parts = write("id,capacity,Cost\na,1,5\n", "parts.csv")
    data = instance(parts, write("s t 7\n"), {"limits": None}, edge_defaults={"candidates": ["a"]})
    assert flowcert.load(data, column={"length": 3, "price": "Cost"}).edges[0].length == 7


def test_two_directions_merge_only_if_their_slots_agree(write):
    table = write("from,to,length,candidates\ns,m,1,a\nm,s,1,a\nm,t,1,a\nt,m,2,a\n")
    assert len(flowcert.load(instance(edges=table, merge_two_way=True)).edges) == 3


@pytest.mark.parametrize(
    ("data", "remark"),
    [
        (instance([x | {"price": 0} for x in CATALOG]), "length of 'e1', 'e2', 'e3' is unused"),
        (instance([x | {"price": 0} for x in CATALOG], problem={"price_limit": 1}), "price_limit"),
        (instance(edges=[*EDGES[:2], EDGES[2] | {"copies": [0, 1]}]), "copies of 'e3' are unused"),
        (instance(edge_defaults={"capacity": 1}) | {"problem": None}, "no selection problem"),
        (instance(edge_defaults={"candidates": ["a"]}), "the capacity of 'e3' is unused"),
        (instance(edge_defaults={"candidates": ["a"]}), "the availability of 'e3' is unused"),
        (instance([x | {"cost": 2} for x in CATALOG]), "the cost of 'a', 'big one' is unused"),
        (instance([x | {"weight": 2} for x in CATALOG]), "a mass goes under 'uses'"),
        (instance([x | {"lead_time": 2} for x in CATALOG]), "the lead_time of 'a'"),
        (instance([CATALOG[0], CATALOG[1] | {"uses": {"Mass": 1}}]), "'mass', 'Mass'"),
        (instance(edges=[EDGES[0], EDGES[1] | {"length": None}]), "no length for 'e2'"),
    ],
)
def test_what_has_no_effect_is_noted_once(caplog, data, remark):
    flowcert.load(flowcert.load(data))
    assert caplog.text.count(remark) == 1


def test_blank_cells_are_noted(write, caplog):
    digest(write(HEAD + "a,1,0.9,,4\nbig one,2,,1,\n*c,unlimited,,1,\n"))
    assert "no availability for 'big one'" in caplog.text
    assert "line 4: skipped '*c unlimited 1' as a footnote" in caplog.text
    assert "no price for 'a'" in caplog.text
    assert "no mass for 'big one'" in caplog.text
    digest(edges=write(ROADS + "e1,s,m,1,a,,,\ne2,m,t,1,,,1,\n"))
    assert "no availability for 'e2', so they never fail" in caplog.text
    designs_in(write("name,e1,e2,e3\nbest,a,,\nmean,,,\n"))
    assert "every slot is empty: mean" in caplog.text


@settings(max_examples=25)
@given(strategies.selections() | strategies.priced_assignments())
def test_saving_and_networkx_keep_everything(network):
    data = json.loads(json.dumps(instance_to_data(network)))
    assert flowcert.load(data).digest == network.digest
    if any(entry.price for entry in network.problem.entries()):
        parts = {"commodities": network.commodities, "problem": network.problem}
        again = flowcert.from_networkx(flowcert.to_networkx(network), **parts)
        slots = [{x.id: (x.length, x.candidates) for x in n.components} for n in (network, again)]
        assert slots[0] == slots[1]


def test_from_networkx_takes_defaults_and_a_curve():
    network = flowcert.from_networkx(
        path_graph(length=[2, 3]), source="s", sink="t", demand_curve={1: 3, 2: 1},
        candidates=iter(["a"]), copies=(0, 2),
        problem=SelectionProblem([Component("a", 1, price=1)]),
    )  # fmt: skip
    assert [(x.length, x.candidates, x.copies) for x in network.edges] == [
        (length, ("a",), (0, 2)) for length in (2, 3)
    ]
    assert network.demand_curve == {1: 3, 2: 1}


def test_toml(write):
    text = """directed = false
    edges = [{id = "e", from = "s", to = "t", candidates = ["a"], copies = [0, 2], length = 1.5}]
    commodities = [{id = "flow", source = "s", sink = "t", demand_curve = {1 = 3, 2 = 0.5}}]
    problem = {kind = "selection", components = [{id = "a", capacity = 1, price = 0.1}]}"""
    network = flowcert.load(write(text, "a.toml"))
    assert network.demand_curve == {1: 3, 2: 0.5}
    assert network.problem.components[0].price == Fraction(1, 10)


def curve_of(table, **options):
    data = instance(commodities=[FLOW | {"demand_curve": table}])
    return flowcert.load(data, **options).steps


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("demand,duration\n1000,20\n40,60\n", {}),
        ("Load curve\n\nLoad (MW);Hours\n1.000;0,5\n40;1\n40;0,5\nTotal;2\n", {}),
        ("share demand\n25% 1000\n75% 40\n", {}),
        ("load\n40\n1000\n40\n40\n", {}),
        ("hour,MW\n1,40\n2,1000\n3,40\n4,40\n", {"column": {"demand": "MW"}, "ignore": ["hour"]}),
        ("season,load,T\nwinter,1000,1\nrest,40,3\n", {"column": {"duration": "T"}}),
        ({"notes": [["hello"]], "loads": [["demand", "days"], [1000, 1], [40.0, 3]]}, {}),
    ],
)
def test_a_demand_curve_from_a_table(write, content, options):
    steps = curve_of(write(content), **options)
    assert [(share, step.total_demand) for share, step in steps] == [(0.75, 40), (0.25, 1000)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("100,20\n40,50\n", "found no header"),
        ("hour,load\n1,40\n2,50\n", "line 1: unknown column 'hour'; give --column duration="),
        ("demand,hours\n40,\n", "line 2, column 'hours': the cell is empty"),
        ("demand,hours\n40.5,1\n", "line 2, column 'demand': expected a whole number"),
        ("demand,hours\n40,-1\n", "line 2, column 'hours': must not be negative"),
        ("demand,hours\n40,1,5\n", "line 2: '5' is in column 3, which has no heading"),
        ("demand,hours,share\n40,1,5\n", "line 1: the columns 'hours' and 'share' mean the same"),
        ("demand,hours\n40,0\n", "demand_curve: needs a demand whose duration is above 0"),
    ],
)
def test_a_bad_demand_curve(write, content, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        curve_of(write(content))


def test_a_curve_outlasts_zones_and_units(write):
    links = "<FIRST THRU NODE> 3\n<END OF METADATA>\n1 3 20 7 ;\n3 2 10 9 ;\n"
    flow = {"id": "f", "source": 1, "sink": 2, "demand_curve": {"1": 3, "2": 1}}
    data = {"directed": True, "edges": write(links, "a.tntp"), "commodities": [flow], "unit": 10}
    assert flowcert.reliability(data).reliability == 0.75
    assert flowcert.reliability(data, demand=1).reliability == 1
    assert [edge.length for edge in flowcert.load(data).edges] == [1, 1]


def designs_in(path):
    options = ReadOptions(prices=Prices(catalog=KNOWN))
    return [with_lists(x.design, KNOWN) for x in read_claims(path, ["e1", "e2", "e3"], options)]


ONE = {"e1": ["a", "a", "big one"], "e2": [], "e3": ["b"]}


@pytest.mark.parametrize(
    "content",
    [
        "price,reliability,unreliability,proved,bound,e1,e2,e3\n7,0.9,0.1,True,,a + a + big one,,b",
        "e3;e2;e1;f1;f2;rank;crowding\nb;-;2 x a, big one;7;0,1;0;inf\n",
        "e1,e2,e3\n2*a | big one,none,b\n",
        "slot,components,from,to\ne1,a + a + big one,s,m\ne2,,m,t\ne3,b,s,t\n",
        "slot,component\ne1,a\ne3,b\ne1,a\n,big one\n",
        "Slot;Component;Count\ne1;a;2\ne1;big one;1\ne3;b;1\n",
        {"x": [["e1", "e3", "e2"], ["a x 2; big one", "b"]]},
        '{"design": {"e1": "2 x a + big one", "e2": "", "e3": ["b"]}}',
    ],
)
def test_a_selection_by_slots(write, content):
    assert designs_in(write(content, "claim")) == [ONE]


@pytest.mark.parametrize(
    "content",
    [
        "x1,x2,x3,f1,f2,price\na + a + big one,,b,7,0.1,7\n",
        'name,design\nbest,"(2 x a + big one, none, b)"\n',
        "(a + a + big one, none, b) 0.9\n",
        "a + a + big one,none,b\n",
        '[["a", "a", "big one"], [], "b"]',
        '[[["a", "a", "big one"], [], ["b"]]]',
        '{"design": "a + a + big one; ; b"}',
    ],
)
def test_a_selection_as_a_vector(write, content):
    assert designs_in(write(content, "claim")) == [list(ONE.values())]


def test_several_selections_in_the_long_form(write):
    table = write("design,slot,component,reliability\nA,e1,a,0.90\n,e2,b,\nB,e1,b,\nA,e1,b,\n")
    claims = read_claims(table, ["e1", "e2"], ReadOptions(prices=Prices(catalog=KNOWN)))
    assert [(x.label, x.design, str(x.reliability)) for x in claims] == [
        ("A", {"e1": ["a", "b"], "e2": ["b"]}, "0.90"),
        ("B", {"e1": ["b"], "e2": []}, "None"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("e1,e2,e3\na,a + z,b\n", "line 2, slot 'e2': unknown component 'z'"),
        ("e1,e2,e3\na,999999 x a,b\n", "line 2, slot 'e2': .*elements in a slot"),
        ("slot,component,count\ne1,a,\n", "line 2, column 'count': expected a number"),
        ("slot,component\ne9,a\n", "line 2: unknown slot 'e9'"),
        (json.dumps([["a"] * 3] * 3), "may be one design or several"),
    ],
)
def test_a_bad_selection(write, content, message):
    with pytest.raises(InputError, match=message):
        designs_in(write(content, "claim"))
