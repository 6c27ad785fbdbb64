"""`make bench` prints the speed targets, and `--write` leaves them out of the manual."""

from benchmarks.report import Comparison, Report, compare, fill_in


def test_targets_are_printed_but_not_written(tmp_path):
    printed = f"{compare([Comparison('Read', 0.5, 'peer', 2.0, target=5)])}\n"
    assert printed.endswith("MISSED  Read, against peer: 4.0x (target: at least 5x)\n")

    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- bench:reads -->\nold\n<!-- /bench:reads -->\nAfter\n")
    fill_in(page, "reads", Report.parse(printed))
    assert page.read_text().splitlines() == [
        "Before",
        "<!-- bench:reads -->",
        "| Task | simlab | Compared with | Its time | Speed-up |",
        "| --- | --- | --- | --- | --- |",
        "| Read | 500 ms | peer | 2.0 s | 4.0x |",
        "<!-- /bench:reads -->",
        "After",
    ]
