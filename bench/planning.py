"""The planner at the papers' sizes: `python -m bench.planning [hits cost symmetric routing growth highs]`.

Each row is one run of the real command on one thread, from reading its files to writing the checked plan.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
HIGHS_SECONDS = 100


class Figures(msgspec.Struct):
    value: float
    bound: float


class RoutedFigures(msgspec.Struct):
    routing: Figures


def python(folder: Path, *arguments: object) -> tuple[str, str]:
    """Run Python in a process of its own. Returns its output, and its CPU time and peak memory as cells."""
    output = folder / "output"
    to_file = (os.POSIX_SPAWN_OPEN, 1, str(output), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    command = [sys.executable, *map(str, arguments)]
    pid = os.posix_spawn(sys.executable, command, os.environ | ONE_THREAD, file_actions=[to_file])
    _, status, usage = os.wait4(pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return (
        output.read_text().strip(),
        f"{usage.ru_utime + usage.ru_stime:.1f} s | {usage.ru_maxrss * 1024 / 1e9:.2f} GB",
    )


def write_case(folder: Path, name: str) -> None:
    """Not in this process, whose peak memory every child would inherit."""
    python(folder, "-m", "bench.planning_cases", name, folder)


def place(folder: Path, case: str, objective: str, *methods: str) -> Iterator[str]:
    write_case(folder, case)
    for method in methods:
        inputs = "--topology", folder / "topology.toml", "--demand", folder / "table.parquet"
        options = "--method", method, "--objective", objective, "--out", folder / "plan.json"
        _, used = python(folder, "-m", "proxy", "plan", "place", *inputs, *options)
        yield row(case, method, msgspec.json.decode((folder / "plan.json").read_bytes(), type=Figures), used)


def routing(folder: Path) -> Iterator[str]:
    write_case(folder, "routing-50x1600")
    inputs = "--topology", folder / "topology.toml", "--requests", folder / "table.parquet"
    for objective in ("utilization", "cost"):
        for method in ("fptas", "lp", "shortest-path"):
            options = "--placement", folder / "placement.json", "--objective", objective, "--method", method
            _, used = python(
                folder, "-m", "proxy", "plan", "route", *inputs, *options, "--out", folder / "plan.json"
            )
            found = msgspec.json.decode((folder / "plan.json").read_bytes(), type=RoutedFigures).routing
            yield row("routing-50x1600", f"{objective}, {method}", found, used)


def highs(folder: Path) -> Iterator[str]:
    for case in ("cost-20x500", "cost-20x10000"):
        yield from place(folder, case, "cost", "fractional")
        value, used = python(folder, "-m", "bench.planning_whole_lp", case, HIGHS_SECONDS)
        yield f"| {case} | HiGHS, whole LP | {value} | | {used} |"


def growth(folder: Path) -> Iterator[str]:
    for case in ("sparse-hits-56x200000", "sparse-hits-56x2000000"):
        yield from place(folder, case, "hits", "best")
    for case in ("sparse-cost-20x10000", "sparse-cost-20x100000", "sparse-cost-56x10000"):
        yield from place(folder, case, "cost", "best")


def row(case: str, method: str, figures: Figures, used: str) -> str:
    return f"| {case} | {method} | {figures.value:.7g} | {figures.value / figures.bound:.6f} | {used} |"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parts = {
            "hits": place(folder, "hits-56x200000", "hits", "best", "srs", "irs"),
            "cost": place(folder, "cost-20x10000", "cost", "fractional", "best", "local-greedy", "selfish"),
            "symmetric": place(folder, "symmetric-50x10000", "cost", "fractional", "selfish"),
            "routing": routing(folder),
            "growth": growth(folder),
            "highs": highs(folder),
        }
        if unknown := set(sys.argv[1:]) - parts.keys():
            sys.exit(f"no part is named {min(unknown)}; choose from {' '.join(parts)}")
        print("| Case | Method | Value | Value / bound | CPU | Memory |\n" + "| --- " * 6 + "|")
        for part in sys.argv[1:] or parts:
            for line in parts[part]:
                print(line, flush=True)


if __name__ == "__main__":
    main()
