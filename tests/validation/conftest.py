"""`make validate`: long runs against other people's values, and a table of ours against theirs."""

import pytest

from helpers import COMM


@pytest.fixture
def compare(record_property):
    """compare(case, {quantity: (ours, theirs, relative tolerance)}) fails if one is off."""

    def check(case, quantities):
        off = []
        for quantity, (ours, theirs, tolerance) in quantities.items():
            agrees = ours == pytest.approx(theirs, rel=tolerance, abs=0)
            numbers = f"{ours:.7g}", f"{theirs:.7g}", f"{abs(ours / theirs - 1):.1e}"
            verdict = f"{tolerance:.1e}", "ok" if agrees else "OFF"
            record_property("row", (case, quantity, *numbers, *verdict))
            off += [] if agrees else [quantity]
        assert not off

    return check


def pytest_terminal_summary(terminalreporter):
    if COMM.size > 1:  # the run on one rank has printed the table
        return
    reports = [r for outcome in ("passed", "failed") for r in terminalreporter.getreports(outcome)]
    reports.sort(key=lambda report: report.location)
    rows = [("Case", "Quantity", "Ours", "Theirs", "Gap", "Allowed", "")]
    rows += [row for report in reports for name, row in report.user_properties if name == "row"]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    terminalreporter.section("ours against theirs")
    for row in rows:
        terminalreporter.line("  ".join(map(str.ljust, row, widths)).rstrip())
