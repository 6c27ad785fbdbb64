"""The benchmarks' results: Markdown tables for the manual, and targets that are only printed."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

_TARGETS = "\n\nTargets:\n"


class Report(NamedTuple):
    """The result of one section. Only `text` goes into the manual."""

    text: str
    targets: Sequence[str] = ()

    def __str__(self) -> str:
        return self.text + (_TARGETS + "\n".join(self.targets) if self.targets else "")

    @classmethod
    def parse(cls, printed: str) -> "Report":
        """Read a report that another process printed."""
        text, _, targets = printed.strip().partition(_TARGETS)
        return cls(text, targets.splitlines())


class Comparison(NamedTuple):
    """The seconds that simlab and a peer take for one task, and the speed-up that simlab should reach."""

    task: str
    ours: float
    peer: str
    theirs: float
    target: float | None = None

    @property
    def speed_up(self) -> float:
        return self.theirs / self.ours


def _rounded(number: float) -> str:
    """Round to two significant digits, or to a whole number."""
    return f"{number:,.0f}" if number >= 9.95 else f"{number:#.2g}"


def time_text(seconds: float) -> str:
    if seconds >= 5400:
        return f"{_rounded(seconds / 3600)} h"
    if seconds >= 180:
        return f"{_rounded(seconds / 60)} min"
    return f"{_rounded(seconds)} s" if seconds >= 0.9995 else f"{_rounded(1000 * seconds)} ms"


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}x" if ratio < 2 else f"{_rounded(ratio)}x"


def at_least(what: str, ratio: float, target: float) -> str:
    return _verdict(what, ratio_text(ratio), f"at least {target:g}x", ratio >= target)


def at_most(what: str, value: float, target: float) -> str:
    return _verdict(what, f"{round(value, 2):,}", f"at most {target:,}", value <= target)


def _verdict(what: str, value: str, target: str, met: bool) -> str:
    return f"  {'met' if met else 'MISSED':<6}  {what}: {value} (target: {target})"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def compare(comparisons: Iterable[Comparison]) -> Report:
    rows, targets = [], []
    for each in comparisons:
        times = time_text(each.ours), each.peer, time_text(each.theirs)
        rows.append([each.task, *times, ratio_text(each.speed_up)])
        if each.target:
            targets.append(at_least(f"{each.task}, against {each.peer}", each.speed_up, each.target))
    return Report(table(["Task", "simlab", "Compared with", "Its time", "Speed-up"], rows), targets)


def fill_in(page: Path, name: str, report: Report) -> None:
    """Replace the text between a section's two markers."""
    start, end = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    filled, count = re.subn(
        f"{start}.*?{end}", lambda _: f"{start}\n{report.text}\n{end}", page.read_text(), flags=re.S
    )
    if count != 1:
        raise SystemExit(f"{page} must have {start} and {end} once each.")
    page.write_text(filled)
