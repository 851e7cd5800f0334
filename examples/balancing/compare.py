#!/usr/bin/env python3
"""Compares the balancing methods across the results of examples/experiments/balance-*symmetric*.yaml.

It prints a Markdown table and writes a plot. The experiments have different scales, so all times are converted to
model time. Each run is compared with the CONGA run that has the same seed, and a point with fewer than three such
pairs is left out.
Usage: compare.py PLOT.svg RESULTS...
"""

import json
import re
import statistics
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

BASELINE: str = "conga"
MIN_PAIRS: int = 3
# The order of the methods here is also their order in the table and in the plot's legend.
COLOURS: dict[str, str] = {
    "ecmp": "#b91c1c",
    "wcmp": "#d97706",
    "letflow": "#7c3aed",
    "conga": "#475569",
    "volur": "#0369a1",
}
# Student's t for a 95% confidence interval, by the number of samples. More samples use the value for ten.
STUDENT_T: dict[int, float] = {2: 12.71, 3: 4.30, 4: 3.18, 5: 2.78, 6: 2.57, 7: 2.45, 8: 2.36, 9: 2.31, 10: 2.26}
HEADINGS: list[str] = [
    "topology", "load", "balance", "runs", "mean", f"over `{BASELINE}`", "p99", "small", "large",
    "unfinished", "load reached", "out of order",
]
PANEL_WIDTH: int = 380


class Point(NamedTuple):
    """One combination of the experiments' variables."""

    topology: str
    load: int  # The offered load is in per cent.
    balance: str


class Estimate(NamedTuple):
    """A mean, and half the width of its 95% confidence interval."""

    mean: float
    margin: float


# Metrics has the values that one run measured, by their names. Those that begin with "fct_" are flow completion times.
Metrics = dict[str, float]
# Results has the runs of each point, by their seeds.
Results = dict[Point, dict[int, Metrics]]


def read_results(folders: list[str]) -> Results:
    """Reads the faithful runs of experiments. If a point has the same seed twice, the first run counts."""
    results: Results = defaultdict(dict)
    for folder in map(Path, folders):
        source: str = json.loads((folder / "experiment.json").read_text())["source"]
        topology = re.findall(r"topology: (\S+)", source)[0]
        scale = int(re.findall(r"scale: (\d+)", source)[0])

        for file in folder.glob("runs/*/run.json"):
            run = json.loads(file.read_text())
            if run["faithful"]:
                point = Point(topology, int(run["point"]["load"].rstrip("%")), run["point"]["balance"])
                results[point].setdefault(run["seed"], in_model_time(run["values"], scale))
    return {point: runs for point, runs in results.items() if len(paired_seeds(results, point)) >= MIN_PAIRS}


def in_model_time(metrics: Metrics, scale: int) -> Metrics:
    """Converts the flow completion times from seconds of real time to microseconds of model time."""
    return {name: value * 1e6 / scale if name.startswith("fct_") else value for name, value in metrics.items()}


def baseline_runs(results: Results, point: Point) -> dict[int, Metrics]:
    return results.get(point._replace(balance=BASELINE), {})


def paired_seeds(results: Results, point: Point) -> list[int]:
    """Returns the seeds of a point's runs that the baseline also has a run for."""
    return [seed for seed in results[point] if seed in baseline_runs(results, point)]


def estimate(samples: list[float]) -> Estimate:
    t = STUDENT_T[min(len(samples), max(STUDENT_T))]
    return Estimate(statistics.mean(samples), t * statistics.stdev(samples) / len(samples) ** 0.5)


def fct_ratio(results: Results, point: Point) -> Estimate:
    """Estimates a point's mean flow completion time as a multiple of the baseline's."""
    runs = results[point]
    baseline = baseline_runs(results, point)
    return estimate([runs[seed]["fct_mean"] / baseline[seed]["fct_mean"] for seed in paired_seeds(results, point)])


def table_row(results: Results, point: Point) -> list[str]:
    """Returns the cells of a point's row, in the order of HEADINGS."""
    runs = results[point].values()

    def mean(metric: str) -> float:
        return statistics.mean(metrics[metric] for metrics in runs)

    fct = estimate([metrics["fct_mean"] for metrics in runs])
    ratio = fct_ratio(results, point)
    return [
        f"`{point.topology}`",
        f"{point.load}%",
        f"`{point.balance}`",
        f"{len(runs)}",
        f"{fct.mean:.0f} ± {fct.margin:.0f}",
        f"{ratio.mean:.3f} ± {ratio.margin:.3f}",
        f"{mean('fct_p99'):.0f}",
        f"{mean('fct_small'):.0f}",
        f"{mean('fct_large'):.0f}",
        f"{mean('unfinished'):.0f}",
        f"{mean('load'):.0%}",
        f"{mean('out_of_order'):.0e}",
    ]


def print_table(results: Results) -> None:
    print("| " + " | ".join(HEADINGS) + " |")
    print("|---" * len(HEADINGS) + "|")
    methods = list(COLOURS)
    for point in sorted(results, key=lambda point: (point.topology, point.load, methods.index(point.balance))):
        print("| " + " | ".join(table_row(results, point)) + " |")


def draw_panel(results: Results, topology: str, left: int) -> list[str]:
    """Returns the SVG elements of one topology's chart, whose left edge is at the given x."""

    def x(load: float) -> float:
        return left + 20 + (load - 20) * 4.6

    def y(ratio: float) -> float:
        return round(290 - (ratio - 0.9) * 220, 1)

    elements = [
        f'<text x="{x(50)}" y="24" font-weight="bold">{topology}</text>',
        f'<text x="{x(50)}" y="328">offered load</text>',
    ]
    for load in (20, 40, 60, 80):
        elements.append(f'<text x="{x(load)}" y="308">{load}%</text>')
    for tick in (1.0, 1.2, 1.4, 1.6, 1.8, 2.0):
        grid_line = f'<path d="M{left} {y(tick)}h316" stroke="#e2e8f0"/>'
        label = f'<text x="{left - 16}" y="{y(tick) + 4}">{tick}</text>'
        elements.append(grid_line + label)

    for balance, colour in COLOURS.items():
        vertices: list[str] = []
        error_bars = ""
        for point in sorted(results):
            if point.topology == topology and point.balance == balance:
                ratio = fct_ratio(results, point)
                vertices.append(f"{x(point.load)} {y(ratio.mean)}")
                error_bars += f"M{x(point.load)} {y(ratio.mean - ratio.margin)}V{y(ratio.mean + ratio.margin)}"
        if vertices:
            curve = "M" + "L".join(vertices)
            elements.append(f'<path d="{curve}{error_bars}" stroke="{colour}" stroke-width="2" fill="none"/>')
    return elements


def draw_plot(results: Results) -> str:
    """Returns an SVG image with a chart for each topology, and a legend."""
    topologies = sorted({point.topology for point in results})
    width = 100 + PANEL_WIDTH * len(topologies)
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="340" '
        'font-family="sans-serif" font-size="13" text-anchor="middle">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text transform="translate(16 165) rotate(-90)">mean completion time over CONGA\'s</text>',
    ]
    for i, topology in enumerate(topologies):
        elements += draw_panel(results, topology, left=64 + PANEL_WIDTH * i)
    for i, (balance, colour) in enumerate(COLOURS.items()):
        elements.append(f'<text x="{width - 50}" y="{70 + 22 * i}" fill="{colour}" font-weight="bold">{balance}</text>')
    return "\n".join(elements) + "\n</svg>\n"


def main(plot_file: str, folders: list[str]) -> None:
    results = read_results(folders)
    print_table(results)
    Path(plot_file).write_text(draw_plot(results))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
