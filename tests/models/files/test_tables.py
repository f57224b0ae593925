"""However a table is saved, it gives the clean file's components or a message with the cause."""

import datetime
import json
import zipfile
from fractions import Fraction

import openpyxl
import pytest

from flowcert.models.components import Component
from flowcert.models.errors import InputError
from flowcert.models.files.instance import instance_from_data, read_catalog, read_instance
from flowcert.models.files.options import ReadOptions

CLEAN = "id,cost,0,1,2\n7,14.5,0.05,0.15,0.8\n8,3,0.1,0.9,0\n"
EXPECTED = (Component(7, [0.05, 0.15, 0.8], cost=14.5), Component(8, [0.1, 0.9], cost=3))
CELLS = [["id", "cost", 0, 1, 2], [7, 14.5, 0.05, 0.15, 0.8], [8.0, 3, 0.1, 0.9, None]]
TABS, SPACED = CLEAN.replace(",", "\t"), CLEAN.replace(",", " ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "id,capacity,probability,cost\n7,0,.05,14.5\n,1,.15,\n,2,.8,\n8,0,.1,3\n,1,.9,\n"

FORMS = {
    "clean": CLEAN,
    "tabs": TABS,
    "spaces": SPACED,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": TABS.encode("utf-16"),
    "UTF-16 without a mark": TABS.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Câbles,,,,\n" + CLEAN).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": 'id,cost,0,1,2\n7,"14,5","0,05","0,15","0,8"\n8,3,"0,1","0,9",0\n',
    "declared separator": "sep=;\n" + GERMAN,
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "percentages": "id,cost,0,1,2\n7,14.5,5%,15 %,80.0%\n8,3,10%,90%,\n",
    "percentages with spaces": "id cost 0 1 2\n7 14.5 5 % 15 % 80 %\n8 3 10% 90% 0\n",
    "percent in the header": "id,cost,0 (%),1 (%),2 (%)\n7,14.5,5,15,80\n8,3,10,90,\n",
    "case and spaces": CLEAN.replace("id,cost,0", " ID\u00a0, Cost , 0 "),
    "other headings": CLEAN.replace("id,cost,0,1,2", "No.,Unit cost ($),P(0),P(cap=1),2 Gbps"),
    "title": "Table 1: cost of each component, by id\nName,2024\n\n" + CLEAN,
    "title above spaces": "Lines, with the cost of each component\n\n" + SPACED,
    "empty rows and columns": ",,\n" + "".join(f",{x},,\n,,,\n\n" for x in CLEAN.splitlines()),
    "ids as floats": CLEAN.replace("7,", "7.0,").replace("\n8,", "\n8.00,"),
    "levels as floats": CLEAN.replace("0,1,2", "0.0,1.0,2.0"),
    "ids as formulas": CLEAN.replace("7,", '="7",'),
    "exponents and currency": CLEAN.replace("0.05", "5E-02").replace("14.5", "$14.50"),
    "ratios": CLEAN.replace("0.05", "1/20"),
    "last cell left out": CLEAN.replace("0.9,0", "0.9"),
    "dash for nothing": SPACED.replace("0.9 0", "0.9 \u2013"),
    "pandas index": ",id,cost,0,1,2\n0,7,14.5,0.05,0.15,0.8\n1,8,3,0.1,0.9,0\n",
    "ids without a heading": CLEAN.removeprefix("id"),
    "numpy header": "# " + SPACED,
    "notes": 'id,cost,0,1,2,Notes\n7,14.5,.05,.15,.8,"old,\nslow"\n# a comment\n8,3,.1,.9,0,\n',
    "fenced": f"```csv\n{CLEAN}```\n",
    "levels with exponents": CLEAN.replace("0,1,2", "0e+00,1.0E+00,\uff12"),
    "total": CLEAN + "Total,17.5,,,\n",
    "header on each page": CLEAN.replace("\n8", "\nid,cost,0,1,2\n8"),
    "Markdown": "| id | cost | 0 | 1 | 2 |\n|---|--:|---|---|---|\n"
    "| 7 | 14.5 | .05 | .15 | .8 |\n| 8 | 3 | .1 | .9 | |\n",
    "aligned with a gap": "id  cost  2     0     1\n7   14.5  0.8   0.05  0.15\n"
    "8   3           0.1   0.9\n",
    "capacity in one cell": 'id,cost,capacity\n7,14.5,"[0.05, 0.15, 0.8]"\n8,3,0:0.1 1:0.9\n',
    "long form": LONG,
    "long form with every id": LONG.replace("\n,1,.15", "\n7,1,.15").replace(
        "\n,1,.9,", "\n8,1,.9,3"
    ),
    "long form by level": "id,level,prob,cost\n7,0,.05,14.5\n8,0,.1,3\n7,1,.15,\n8,1,.9,\n7,2,.8,",
    "long form with spaces": LONG.replace(",", " "),
    "two header rows": "#\tCost (NTD)\tCapacity (Gbps)\t\t\n\t\t0\t1\t2\n"
    "7\t14.5\t0.05\t0.15\t0.8\n8\t3\t0.1\t0.9\t0 ^a\n\n*It does not have this capacity\n",
    "two header rows with spaces": "# Cost (NTD) Capacity (Gbps)\n0 1 2\n"
    "7 14.5 0.05 0.15 0.8\n8 3 0.1 0.9 0*\n*It does not have this capacity\n",
    "side by side": "#\tCost\tCapacity\t\t\tNo. <i>s</i>\tCost\tCapacity\n"
    "\t\t0\t1\t2\t\t\t0\t1\t2\n"
    "7\t14.5\t0.05\t0.15\t0.8\t8\t3\t0.1\t0.9\t0\n",
    "side by side with spaces": "# Cost Capacity No. s Cost Capacity\n0 1 2 0 1 2\n"
    "7 14.5 0.05 0.15 0.8 8 3 0.1 0.9 0\n",
    "continued below": "id cost 0\n7 14.5 0.05\n8 3 0.1\n1 2\n0.15 0.8\n0.9 0\n",
    "workbook": {"lines": CELLS},
    "workbook with a title": {"lines": [["Lines"], [], *[[None, *row] for row in CELLS]]},
    "workbook of text": {"lines": [line.split(";") for line in GERMAN.splitlines()]},
    "workbook of one column": {"lines": [[line] for line in CLEAN.splitlines()]},
    "workbook with other sheets": {"about": [["Made in 2024"]], "empty": [], "lines": CELLS},
    "workbook with noise": {"lines": [*CELLS[:2], [8, 3, 1 - 0.9, 0.9]]},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(write, form):
    assert read_catalog(write(FORMS[form], "table.txt")) == EXPECTED


REFUSED = [
    (CLEAN.replace("cost", "cots"), "line 1: unknown column 'cots'; did you mean 'cost'"),
    (CLEAN.replace("0,1,2", "0,1,1"), "line 1: the columns '1' and '1' mean the same"),
    (CLEAN.replace("0.9,", "0.8,"), "line 3, component '8', capacity: probabilities sum to 0.9,"),
    (CLEAN.replace("0.9,", "-0.9,"), "line 3.*must not be negative"),
    (CLEAN.replace("14.5", "n/a"), "line 2, column 'cost': expected a number, got 'n/a'"),
    (CLEAN.replace("14.5", "nan"), "expected a number"),
    (CLEAN.replace("14.5", "14,5"), "line 2.*no heading; is a decimal comma"),
    (CLEAN.replace("\n8", "\n7.0"), "line 3, component '7': duplicate id"),
    (CLEAN.replace("\n8", "\n"), "line 3: the cell under 'id' is empty"),
    (CLEAN.replace("\n8", "\n#N/A"), "spreadsheet error"),
    (CLEAN.replace("\n8", '\n"8'), "line 3: unbalanced quote"),
    (CLEAN.replace("0.1,0.9", "10,90"), "sum to 100.*percentages"),
    (CLEAN.partition("\n")[2], "found no header"),
    (SPACED.replace("8 3 ", "8 "), "line 3: has 4 cells for 5 columns"),
    (CLEAN + "Prices of 2024\n", "line 4, component 'Prices of 2024': needs a capacity"),
    (CLEAN + "#,cost,0,4,8\n9,1,0.1,0.1,0.8\n", "line 4: a second table starts"),
    ("id,capacity\nKöln,1\n".encode() + b"M\xfcnchen,1\n", "line 3: not valid utf-8"),
    ("id,cost,0,1\n", "header but no rows"),
    ("id;cost;capacity\na;1,250;3\n", "line 2, column 'cost': '1,250' is ambiguous.*--decimal"),
    ("id;cost;capacity\na;1.250;3\n", "ambiguous"),
    ("id,capacity,0,1\na,3,0.5,0.5\n", "capacity twice"),
    ("id,from,to,capacity\na,s,t,3\n", "belongs in a table of edges"),
    (LONG.replace("\n8", "\n"), "line 5: level 0 is given twice; is an id missing"),
    (LONG.replace(".15,", ".15,9"), "line 3: cost differs"),
    (LONG.replace(".15,", ","), "line 3: needs both"),
    ("id,0,1\n\u3042\u3044\u3001,0.5,0.5\n".encode("shift-jis"), "line 2.*--encoding"),
    (b"\xd0\xcf\x11\xe0" + bytes(50), "old or password-protected Excel"),
    (b"PK\x03\x04" + bytes(50), "damaged"),
    ({"a": CELLS, "b": CELLS}, r"several sheets \('a', 'b'\)"),
    ({"a": []}, "empty"),
    ({"a": [*CELLS, [9, "=B2*2", 1]]}, "sheet 'a', cell B4: the formula has no saved value"),
    ({"a": [*CELLS, [datetime.date(2024, 1, 2), 1, 1]]}, "row 4.*turned an id into the date"),
    ({"a": [*CELLS, [9, datetime.date(2024, 5, 1), 1]]}, "row 4.*got the date"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[text for _, text in REFUSED])
def test_a_fault_is_named_with_its_place(write, content, message):
    path = write(content)
    with pytest.raises(InputError, match=message) as caught:
        read_catalog(path)
    assert caught.value.file == str(path)


@pytest.mark.parametrize(
    ("row", "decimal", "cost"),
    [
        ("a;1,250;0,5;0,5", None, "1.25"),
        ("a;1.250;0,5;0,5", None, "1250"),
        ("a;1,250;0.5;0.5", None, "1250"),
        ("a;1.250,5;1;0", None, "1250.5"),
        ("a;1\u202f250;1,000;0", None, "1250"),
        ("a;1,250;1;0", ",", "1.25"),
        ("a;1,250;1;0", ".", "1250"),
    ],
)
def test_a_thousands_mark_is_settled_by_the_other_cells_or_the_option(write, row, decimal, cost):
    (component,) = read_catalog(write(f"id;cost;0;1\n{row}\n"), ReadOptions(decimal=decimal))
    assert component.cost == Fraction(cost)


def test_an_assumed_code_page_is_said_and_can_be_given(write, caplog):
    path = write("id,capacity\nŁącze,3\n".encode("cp1250"))
    assert read_catalog(path, ReadOptions(encoding="cp1250"))[0].id == "Łącze"
    assert not caplog.text
    read_catalog(path)
    assert "line 2: not UTF-8, so read as Windows-1252" in caplog.text


def test_ids_that_only_look_like_floats_are_kept(write):
    catalog = read_catalog(write("id,capacity\n1.0,1\n1.1,1\n1.10,1\n007,1\n"))
    assert [component.id for component in catalog] == ["1.0", "1.1", "1.10", "007"]


def test_a_row_that_may_be_data_is_never_dropped_in_silence(write, caplog):
    read_catalog(write("6,1,1,0,0\n" + CLEAN + "# 9,1,1,0,0\n"))
    assert "line 1: skipped" in caplog.text
    assert "line 5: skipped" in caplog.text


def test_likely_slips_are_pointed_out(write, caplog):
    path = write("from,to,capacity,cost\ns,Bonn,1,2\nbonn.,t,1,\n")
    read_instance(path, ReadOptions(source="s", sink="t", demand=1, directed=True))
    assert "no cost for 'e2'" in caplog.text
    assert "different nodes: 'Bonn' and 'bonn.'" in caplog.text


def test_an_edge_may_look_like_the_header(write):
    options = ReadOptions(source="u", sink="v", demand=1, directed=True, capacity=1)
    assert len(read_instance(write("u v\nu v\n"), options).edges) == 1


def test_columns_can_be_ignored(write):
    path = write("id,Vendor,_km,capacity\na,Acme,12,3\n")
    assert read_catalog(path, ReadOptions(ignore=["vendor"])) == (Component("a", 3),)


def test_units_and_availability_make_a_binomial(write):
    (component,) = read_catalog(write("id,units,availability,size\na,2,90%,4\n"))
    assert component == Component("a", {0: 0.01, 4: 0.18, 8: 0.81})


def test_normalize_rescales_rounded_rows_and_says_which(write, caplog):
    path = write("id,0,1,2\na,0.333,0.333,0.333\nb,0.5,0.5,\nc,0.13,0.88,\n")
    with pytest.raises(InputError, match=r"sum to 0\.999, not 1.*--normalize"):
        read_catalog(path)
    catalog = read_catalog(path, ReadOptions(normalize=True))
    assert catalog[0].capacity.odds == (1, 1, 1)
    assert "component 'a' (sum 0.999), component 'c' (sum 1.01)" in caplog.text


@pytest.mark.parametrize("row", ["0.333,0.333,0.330", "0.1,0.2,0.6", "0.05,0.94,", "1,1,"])
def test_normalize_refuses_what_rounding_cannot_explain(write, row):
    with pytest.raises(InputError, match="rounding cannot explain"):
        read_catalog(write(f"id,0,1,2\na,{row}\n"), ReadOptions(normalize=True))


def test_a_sheet_is_chosen_by_option_or_in_the_path(write):
    path = write({"hubs": CELLS[:2], "Lines": CELLS}, "book.xlsx")
    assert read_catalog(path, ReadOptions(sheet="lines")) == EXPECTED
    assert read_catalog(f"{path}#hubs") == EXPECTED[:1]
    with pytest.raises(InputError, match="unknown sheet 'hub'; did you mean 'hubs'"):
        read_catalog(f"{path}#hub")


def test_merged_and_percent_cells_are_read_as_they_look(write):
    rows = [["id", "cost", "Capacity (%)"], [None, None, 0, 1], ["a", 1.125, 0.1, 0.9]]
    path = write({"a": [*rows, ["b", None, 20, 80]]}, "book.xlsx")
    book = openpyxl.load_workbook(path)
    for area in ("A1:A2", "B1:B2", "C1:D1", "B3:B4"):
        book.active.merge_cells(area)
    book.active["C3"].number_format = book.active["D3"].number_format = "0%"
    book.save(path)
    assert read_catalog(path) == (
        Component("a", [0.1, 0.9], cost=1.125),
        Component("b", [0.2, 0.8], cost=1.125),
    )


def test_a_workbook_with_entities_is_refused(write):
    path = write({"a": CELLS}, "book.xlsx")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(InputError, match="entities"):
        read_catalog(path)


def two_commodities(**keys):
    commodities = [{"id": name, "source": "s", "sink": "t", "demand": 1} for name in ("oil", "gas")]
    return {"directed": True, "commodities": commodities, **keys}


@pytest.mark.parametrize(
    "headings", ["cost:oil,Cost: gas", "cost.oil,cost.gas", "Cost (Oil),cost [gas]", "c_i^1,c_i^2"]
)
def test_costs_by_commodity(write, headings):
    path = write(f"from,to,capacity,{headings}\ns,t,3,1,2\n")
    (edge,) = instance_from_data(two_commodities(edges=str(path))).edges
    assert (edge.id, edge.cost) == ("e1", {"oil": 1, "gas": 2})


def test_the_long_form_as_printed_with_a_range_of_nodes(write):
    nodes = write(
        "Table 2. The data\n\nComponent\tCapacity\tProbability\tw_i^1\tw_i^2\tc_i^{1**}\tc_i^2\n"
        "$a_9 \\sim a_{10}$\t0*\t.01\t1\t2\t60\t90\n\t3\t.99\t\t\t\t\n\n**dollars per lot\n"
    )
    write("id,from,to\ne1,s,a_9\ne2,a_9,a_10\ne3,a_10,t\n", "edges.csv")
    data = two_commodities(edges="edges.csv", nodes=nodes.name, edge_defaults={"capacity": 1})
    network = read_instance(write(json.dumps(data), "net.json"))
    assert [node.id for node in network.nodes] == ["a_9", "a_10"]
    assert network.nodes[1].capacity.levels == (0, 3)
    assert network.nodes[1].weight == {"oil": 1, "gas": 2}
    assert network.nodes[1].cost == {"oil": 60, "gas": 90}


def test_a_bare_table_of_edges_takes_the_rest_from_options(write):
    path = write("Source  Target    Capacity\ns       New York  3\ns       7.0\n", "edges.txt")
    with pytest.raises(InputError, match="give --source, --sink, --demand, --directed or"):
        read_instance(path)
    options = ReadOptions(source="s", sink=7, demand=1, directed=False, capacity="0.1,0.9")
    edges = read_instance(path, options).edges
    assert [(e.end, e.capacity.levels) for e in edges] == [("New York", (3,)), ("7", (0, 1))]
