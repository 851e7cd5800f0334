#!/usr/bin/env python3
"""Compares the ways to balance across the results of examples/experiments/balance-*symmetric*.yaml.

Their scales differ, so times are put in the model's, and each run is set against CONGA's with the same seed.
A point with fewer than three such pairs is left out.
Usage: compare.py PLOT.svg RESULTS...
"""

import json
import re
import statistics
import sys
from collections import defaultdict
from pathlib import Path

Values = dict[str, float]
Point = tuple[str, int, str]  # topology, load and way to balance

COLOURS: dict[str, str] = {"ecmp": "#b91c1c", "wcmp": "#d97706", "letflow": "#7c3aed", "conga": "#475569", "volur": "#0369a1"}
# Student's t for a 95% interval, by the number of runs.
STUDENT: dict[int, float] = {2: 12.71, 3: 4.30, 4: 3.18, 5: 2.78, 6: 2.57, 7: 2.45, 8: 2.36, 9: 2.31}
FEWEST_RUNS: int = 3


def read(folders: list[str]) -> dict[Point, dict[int, Values]]:
    """Returns the faithful runs by their seed, with completion times in microseconds of the model's time."""
    runs: dict[Point, dict[int, Values]] = defaultdict(dict)
    for folder in map(Path, folders):
        source: str = json.loads((folder / "experiment.json").read_text())["source"]
        topology, scale = re.findall(r"topology: (\S+)", source)[0], int(re.findall(r"scale: (\d+)", source)[0])
        for file in folder.glob("runs/*/run.json"):
            run = json.loads(file.read_text())
            if run["faithful"]:
                values: Values = {name: value * 1e6 / scale if name.startswith("fct_") else value for name, value in run["values"].items()}
                runs[topology, int(run["point"]["load"].rstrip("%")), run["point"]["balance"]].setdefault(run["seed"], values)
    return {point: seeds for point, seeds in runs.items() if len(seeds.keys() & runs.get((*point[:2], "conga"), {}).keys()) >= FEWEST_RUNS}


def interval(samples: list[float]) -> tuple[float, float]:
    return statistics.mean(samples), STUDENT.get(len(samples), 2.26) * statistics.stdev(samples) / len(samples) ** 0.5


def over_conga(runs: dict[Point, dict[int, Values]], point: Point, metric: str) -> tuple[float, float]:
    conga = runs[point[0], point[1], "conga"]
    return interval([values[metric] / conga[seed][metric] for seed, values in runs[point].items() if seed in conga])


def print_table(runs: dict[Point, dict[int, Values]]) -> None:
    print("| topology | load | balance | runs | mean | over `conga` | p99 | small | large | unfinished | load reached | out of order |")
    print("|---" * 12 + "|")
    for point in sorted(runs, key=lambda p: (p[0], p[1], list(COLOURS).index(p[2]))):
        def mean(metric: str) -> float:
            return statistics.mean(values[metric] for values in runs[point].values())
        fct, ratio = interval([values["fct_mean"] for values in runs[point].values()]), over_conga(runs, point, "fct_mean")
        print(f"| `{point[0]}` | {point[1]}% | `{point[2]}` | {len(runs[point])} | {fct[0]:.0f} ± {fct[1]:.0f} | {ratio[0]:.3f} ± {ratio[1]:.3f} "
              f"| {mean('fct_p99'):.0f} | {mean('fct_small'):.0f} | {mean('fct_large'):.0f} | {mean('unfinished'):.0f} | {mean('load'):.0%} | {mean('out_of_order'):.0e} |")


def panel(runs: dict[Point, dict[int, Values]], topology: str, left: int) -> list[str]:
    def x(load: float) -> float:
        return left + 20 + (load - 20) * 4.6

    def y(ratio: float) -> float:
        return round(290 - (ratio - 0.9) * 220, 1)

    parts = [f'<text x="{x(50)}" y="24" font-weight="bold">{topology}</text>', f'<text x="{x(50)}" y="328">offered load</text>']
    parts += [f'<text x="{x(load)}" y="308">{load}%</text>' for load in (20, 40, 60, 80)]
    for ratio in (1.0, 1.2, 1.4, 1.6, 1.8, 2.0):
        parts.append(f'<path d="M{left} {y(ratio)}h316" stroke="#e2e8f0"/><text x="{left - 16}" y="{y(ratio) + 4}">{ratio}</text>')
    for balance, colour in COLOURS.items():
        line = [(x(p[1]), *over_conga(runs, p, "fct_mean")) for p in sorted(runs) if p[0] == topology and p[2] == balance]
        if line:
            bars = "".join(f"M{at} {y(mean - half)}V{y(mean + half)}" for at, mean, half in line)
            parts.append(f'<path d="M{"L".join(f"{at} {y(mean)}" for at, mean, _ in line)}{bars}" stroke="{colour}" stroke-width="2" fill="none"/>')
    return parts


def plot(runs: dict[Point, dict[int, Values]]) -> str:
    topologies = sorted({point[0] for point in runs})
    width = 100 + 380 * len(topologies)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="340" font-family="sans-serif" font-size="13" text-anchor="middle">',
             '<rect width="100%" height="100%" fill="white"/>', '<text transform="translate(16 165) rotate(-90)">mean completion time over CONGA\'s</text>']
    for i, topology in enumerate(topologies):
        parts += panel(runs, topology, 64 + 380 * i)
    parts += [f'<text x="{width - 50}" y="{70 + 22 * i}" fill="{colour}" font-weight="bold">{balance}</text>' for i, (balance, colour) in enumerate(COLOURS.items())]
    return "\n".join(parts) + "\n</svg>\n"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    all_runs = read(sys.argv[2:])
    print_table(all_runs)
    Path(sys.argv[1]).write_text(plot(all_runs))
