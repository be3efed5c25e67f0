"""What the benchmarks share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import dac_fault


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def final_error(results: dac_fault.Results) -> float:
    """Return the worst error of any agent in the last ten seconds."""
    return float(results.error[results.time >= results.time[-1] - 10].max())
