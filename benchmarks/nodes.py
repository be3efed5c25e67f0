"""CPU of the nine-agent network against empty rclpy nodes, and its pace against real time."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import psutil

import dac_fault
from dac_fault.ros.plan import Options, Plan

from .common import table

WINDOW = 15.0


def _measure(processes: list[psutil.Process], progress: Callable[[], float]) -> tuple[float, float]:
    """Return the cores used, and the progress for each second of real time."""

    def read() -> tuple[float, float, float]:
        return time.monotonic(), sum(sum(p.cpu_times()[:2]) for p in processes), progress()

    time.sleep(4.0)  # discovery is not part of the steady cost
    before = read()
    time.sleep(WINDOW)
    seconds, cpu, done = (b - a for a, b in zip(before, read(), strict=True))
    return cpu / seconds, done / seconds


def empty(executor: str, reliability: str, report_rate: int = 0) -> float:
    scenario = dac_fault.load_scenario("example_2")
    graph, script = scenario.graph, str(Path(__file__).with_name("empty_node.py"))
    commands = [
        [f"robot_{name}", "50", executor, reliability, str(report_rate)]
        + [f"/robot_{graph.ids[sender]}/consensus" for sender in graph.senders[graph.into(agent)]]
        for agent, name in enumerate(graph.ids)
    ]
    if report_rate:
        reports = [f"/robot_{name}/telemetry" for name in graph.ids]
        commands.append(["monitor", "0", executor, "RELIABLE", "0", *reports])
    with closing(Plan.network(scenario, Options())) as plan:  # for its domain and discovery range
        options = {"env": {**os.environ, **plan.environment}, "stdout": subprocess.PIPE}
        processes = [
            psutil.Popen([sys.executable, script, *words], **options) for words in commands
        ]
        try:
            for process in processes:
                process.stdout.readline()
            return _measure(processes, lambda: 0.0)[0]
        finally:
            for process in processes:
                process.kill()
                process.wait()


def network(*overrides: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "estimates.csv")

        def recorded() -> float:
            lines = file.read_bytes().rsplit(b"\n", 2) if file.exists() else []
            return float(lines[1].split(b",")[0]) if len(lines) == 3 else -1.0

        sets = [f"--set={key}" for key in ("faults.0.start=0", "cuts.0.start=59", *overrides)]
        command = [sys.executable, "-m", "dac_fault", "run", "example_2", "--out", folder, *sets]
        run = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            while recorded() < 0 and run.poll() is None:
                time.sleep(0.2)
            return _measure([run, *run.children()], recorded)
        finally:
            run.terminate()
            run.wait()


def main() -> None:
    base = empty("default", "RELIABLE")
    rows = [
        ("empty nodes, default executor, reliable", base, None),
        ("empty nodes, events executor, reliable", empty("events", "RELIABLE"), None),
        ("empty nodes, events executor, best-effort", empty("events", "BEST_EFFORT"), None),
        ("the last, reporting to a monitor at 50 Hz", empty("events", "BEST_EFFORT", 50), None),
        ("the last, reporting at 5 Hz", empty("events", "BEST_EFFORT", 5), None),
        ("dac_fault, lockstep", *network("rate=50")),
        ("dac_fault, with a deadline", *network("rate=50", "deadline=0.02")),
        ("dac_fault, lockstep, at 100 Hz", *network()),
    ]
    table(
        "Nine nodes at 50 Hz",
        ["processes", "cores", "ratio to the first", "pace"],
        [
            (name, f"{cpu:.2f}", f"{cpu / base:.2f}", f"{pace:.2f}" if pace else "")
            for name, cpu, pace in rows
        ],
    )
