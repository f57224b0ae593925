"""The rows of the table, by group."""

from functools import partial as case

from benchmarks import backbones, prices, rivals, sampling
from benchmarks import measures as m

LARGE_10 = {"demand": 10, "budget": 5400}
OCT_CHANGES = {
    **{f"budget {budget}": {"budget": budget} for budget in (1550, 1400, 1200)},
    **{f"demand {units}, no budget": {"demand": units, "budget": "none"} for units in (4, 6, 7)},
}
PROVED = (
    "bridge-capacity",
    "eight-node-capacity",
    "two-sink-allocation",
    "three-sink-allocation",
    "three-sink-as-printed",
    "six-node-routing",
    "oct-routing",
)
VERIFIED = (
    "bridge-assignment",
    "bridge-capacity",
    "eight-node-capacity",
    "fyffe",
    "oct-assignment",
)

GROUPS = {
    "reliability": {
        "grid-3x3": case(m.reliability, "grid-3x3"),
        "grid-3x3, relibmss": case(rivals.relibmss_on_grid, "grid-3x3"),
        "grid-3x3, RSDP": case(rivals.rsdp, "grid-3x3", 20),
        "grid-4x4": case(m.reliability, "grid-4x4"),
        "grid-4x4, relibmss": case(rivals.relibmss_on_grid, "grid-4x4"),
        "grid-4x4, RSDP for 20 s": case(rivals.rsdp, "grid-4x4", 20),
        "grid-5x5": case(m.reliability, "grid-5x5"),
        "grid-6x6": case(m.reliability, "grid-6x6"),
        "grid-6x6, limit 10 s": case(m.reliability, "grid-6x6", time_limit=10),
        "grid-50x4": case(m.reliability, "grid-50x4"),
        "grid 500x4": case(m.grid, 500, 4),
        "dodecahedron": case(m.reliability, "dodecahedron"),
        "two-sink-allocation": case(m.reliability, "two-sink-allocation"),
        "cost266": case(m.backbone, "cost266", "Birmingham", "Sofia", 3),
        "germany50, demand 2": case(m.backbone, "germany50", "Bremerhaven", "Kempten", 2),
        "germany50, demand 3": case(m.backbone, "germany50", "Bremerhaven", "Kempten", 3),
    },
    "two-state": {
        f"{size}x{size} grid{tool}": case(measure, size, 0.9)
        for size in range(8, 13)
        for tool, measure in (
            ("", m.two_state_grid),
            (", Graphillion", case(rivals.graphillion_on_grid, seconds=60)),
        )
    },
    "backbones": {model: case(backbones.summary, model) for model in backbones.MODELS},
    **sampling.GROUPS,
    "points": {
        "grid-3x3, MILP pool": case(m.points, "grid-3x3", "milp"),
        "grid-4x4, native": case(m.points, "grid-4x4", "native"),
    },
    "proofs": {
        "bridge-assignment": case(m.solve, "bridge-assignment"),
        "bridge-assignment, budgets 40 to 400": case(
            m.every_budget, "bridge-assignment", "40:400:5"
        ),
        **{name: case(m.solve, name) for name in PROVED},
        **{
            f"bridge-capacity, target {target}": case(m.solve, "bridge-capacity", target=target)
            for target in (0.9, 0.99)
        },
        **{
            f"manufacturing, {count} plans": case(
                m.solve, "manufacturing", kind="plans", count=count
            )
            for count in (1, 2, 3)
        },
        "thirteen-node-capacity, limit 200 s": case(
            m.solve, "thirteen-node-capacity", time_limit=200
        ),
        "oct-assignment, limit 300 s": case(m.solve, "oct-assignment", time_limit=300),
        "oct-assignment, 2 workers": case(m.solve, "oct-assignment", time_limit=300, workers=2),
        "large-assignment, limit 60 s": case(m.solve, "large-assignment", time_limit=60),
        "large-assignment at demand 10, limit 60 s": case(
            m.solve, "large-assignment", time_limit=60, **LARGE_10
        ),
    },
    "assignments": {
        "3x3 mesh, 30 components, demand 3, budget 140": case(m.mesh, 3, 30, 3, budget=140),
        "3x3 mesh, 30 components, demand 6, deadline 12": case(m.mesh, 3, 30, 6, deadline=12),
        "4x4 mesh, 30 components, demand 2": case(m.mesh, 4, 30, 2),
        "4x4 mesh, 30 components, demand 2, budget 160": case(m.mesh, 4, 30, 2, budget=160),
        "5x5 mesh, 100 components, demand 3, budget 330": case(m.mesh, 5, 100, 3, budget=330),
        **{
            f"oct-assignment, {name}": case(m.solve, "oct-assignment", time_limit=60, **changes)
            for name, changes in OCT_CHANGES.items()
        },
    },
    "prices": {
        "fyffe, 33 mass limits": case(prices.fyffe),
        "fyffe, the whole front": case(prices.front, "fyffe"),
        "five slots in series, 24,309 options each": case(prices.series),
        "oct-assignment, four fifths of the price": case(prices.oct_with_prices),
        "bridge-assignment, front within 1%": case(prices.bridge_front, gap=0.01),
    },
    "proof-files": {name: case(m.proof_file, name) for name in VERIFIED},
    "heuristics": {
        "oct-assignment, one design": case(m.batch, "oct-assignment", 200_000),
        "oct-assignment, GA": case(
            m.solve, "oct-assignment", method="ga", generations=3301, stall=0
        ),
        "oct-assignment, search": case(m.search_seeds, "oct-assignment", 0.998093961451, 10, 60),
        "large-assignment, GA": case(m.solve, "large-assignment", method="ga"),
        "large-assignment, search in the GA's time": case(m.search_in_ga_time, "large-assignment"),
        "large-assignment at demand 10, GA": case(
            m.solve, "large-assignment", method="ga", **LARGE_10
        ),
        "large-assignment at demand 10, search in the GA's time": case(
            m.search_in_ga_time, "large-assignment", **LARGE_10
        ),
        "compare, 8 long GA runs on 2 workers": case(
            m.two_workers, "bridge-assignment", runs=8, methods=["ga"], generations=25_000, stall=0
        ),
    },
    "start": {
        "flowcert --help": case(m.command, "--help"),
        "flowcert reliability bridge": case(m.command, "reliability", "bridge"),
        "first flowcert reliability bridge": case(m.command, "reliability", "bridge", cold=True),
        "first flowcert solve bridge-assignment": case(
            m.command, "solve", "bridge-assignment", cold=True
        ),
        "first flowcert compare bridge-assignment": case(
            m.command, "compare", "bridge-assignment", "--budget", "200", cold=True
        ),
        "a table of 10,000 components": case(m.load_catalog, 10_000),
        "a table of 100,000 components": case(m.load_catalog, 100_000),
    },
}
