"""A selection that is posed in tables, and whose results read back as claims."""

import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import flowcert
from flowcert.kinds.selection import SelectionKind
from flowcert.output.drawing import draw_network
from flowcert.output.tables import write_table
from tests import brute

PAGE = Path(__file__).parents[2] / "docs" / "files.md"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"title=(\S+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        Path(name).write_text(text, "utf-8")
    return flowcert.load("plan.json")


def test_the_manuals_designs(plan):
    both, nothing = flowcert.certify(plan, "designs.csv").results
    assert both.design == {"north": ("fibre", "radio link"), "south": ("fibre",)}
    assert (both.price, nothing.price) == (630, 0)
    design = {"north": ["radio link"] * 2, "south": ["fibre"]}
    value = float(brute.reliability(brute.selected(plan, design)))
    for claim in (
        "design.csv",
        {"north": "2 x radio link", "south": "fibre"},
        "(2*radio link, fibre)",
    ):
        claim = {"design": claim} if claim != "design.csv" else claim
        assert flowcert.reliability(plan, design=claim).reliability == pytest.approx(value)


def test_our_own_tables_read_back(plan):
    write_table(best := flowcert.solve(plan), "best.csv")
    assert [x.design for x in flowcert.certify(plan, "best.csv").results] == [best.design]
    write_table(front := flowcert.tradeoff(plan), "front.csv")
    verdicts = [x.verdict for x in flowcert.tradeoff(plan, "front.csv").claims]
    assert verdicts == ["optimal"] * len(front.points)


def test_only_an_empty_slot_is_drawn_dashed(plan):
    axes, labels = (
        Figure().subplots(),
        SelectionKind(plan).labels({"north": (), "south": ("fibre",)}),
    )
    draw_network(axes, plan, labels, {})
    assert [arrow.get_linestyle() for arrow in axes.patches] == ["--", "-", "-"]
