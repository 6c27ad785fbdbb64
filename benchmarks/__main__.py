"""make bench ARGS="[--write] [SECTION ...]"."""

import argparse
import importlib
import os
import platform
import re
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks.index_cost import indexed_run
from benchmarks.report import Report, fill_in
from benchmarks.timing import BY_PROCESSOR, HUB_PYTHON, ROOT, printed_by
from simlab.runtime.limits import cpu_count, memory_limit
from simlab.runtime.sizes import size_text

# Each section's function, which is imported only if it is chosen. The index comes first, because a child
# process never reports a lower peak memory than its parent had.
SECTIONS = {
    "index": "index_cost.section",
    "reads": "reading.section",
    "analysis": "analysis.section",
    "swift": "swift.section",
    "startup": "startup.section",
    "spawn": None,
    "unindexed": "first_use.unindexed_section",
    "cold": "first_use.cold_section",
    "operations": "full_size.operations_section",
    "search": "full_size.search_section",
    # A section without a function is a script that needs the hub's packages, and prints its report.
    "api": None,
    "dashboards": None,
    "remote": None,
}
_PAGES = {"index": "indexing.md", "remote": "remote.md"}
# --processor-time changes nothing in these sections.
_OWN_CLOCK = ("index", "spawn", "api", "remote")
_BUSY = "These are processor times over all threads, taken while the machine was busy."
_PACKAGES = ("numpy", "h5py", "xarray", "illustris_python", "scida", "pynbody", "swiftsimio")


def machine() -> Report:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return Report(
        f"The machine has {cpu_count()} cores of an {model[1] if model else 'unknown'} "
        f"processor and {size_text(memory_limit())} of memory. It runs Linux and Python {platform.python_version()},\n"
        f"with {', '.join(f'{name} {version(name)}' for name in _PACKAGES)}."
    )


def _section(name: str, folder: Path) -> Report:
    if where := SECTIONS[name]:
        module, function = where.split(".")
        return getattr(importlib.import_module(f"benchmarks.{module}"), function)(folder)
    run = folder / "demo/Demo-TNG" if name == "spawn" else indexed_run(folder)
    return Report.parse(printed_by(name, run, python=HUB_PYTHON))


def main() -> None:
    parser = argparse.ArgumentParser("make bench", description="Compare simlab with its peers.")
    parser.add_argument("sections", nargs="*", help=f"Some of {', '.join(SECTIONS)}. Default: all.")
    parser.add_argument("--write", action="store_true", help="Put the tables into the manual.")
    parser.add_argument("--folder", type=Path, default=ROOT / ".bench", help="For the synthetic runs: 12 GB.")
    parser.add_argument(
        "--processor-time", action="store_true", help="For a busy machine: add up the time of all threads."
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    chosen, folder = arguments.sections or list(SECTIONS), arguments.folder.resolve()

    os.environ["TQDM_DISABLE"] = "1"
    os.environ[BY_PROCESSOR] = "1" if arguments.processor_time else ""
    print(f"Any missing synthetic runs are written to {folder}", flush=True)
    (folder / "scida").mkdir(parents=True, exist_ok=True)
    (folder / "scida.yaml").write_text(f"cache_path: {str(folder / 'scida')!r}\n")
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(
            SIMLAB_CACHE=cache,
            SIMLAB_SHARED_INDEX=str(folder / "index"),
            SCIDA_CONFIG_PATH=str(folder / "scida.yaml"),
        )
        for name in (name for name in SECTIONS if name in chosen):
            print(f"\n## {name}\n", flush=True)
            report = _section(name, folder)
            if arguments.processor_time and name not in _OWN_CLOCK:
                report = report._replace(text=f"{report.text}\n\n{_BUSY}")
            print(report, flush=True)
            if arguments.write:
                fill_in(ROOT / "docs" / _PAGES.get(name, "performance.md"), name, report)
                fill_in(ROOT / "docs/performance.md", "machine", machine())


if __name__ == "__main__":
    main()
