"""A line in the terminal that follows a running graph."""

from __future__ import annotations

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from streamblocks._text import printable
from streamblocks.runtime.reporting.report import build_report
from streamblocks.runtime.reporting.report_text import duration
from streamblocks.runtime.supervision.supervisor import Supervisor

_BAR_WIDTH = 16


def live_progress(run: Supervisor) -> Live:
    spinner = Spinner("dots")
    counts = [getattr(block, "count", None) for block in run.plan.blocks.values() if not block.inputs]
    total = counts[0] if isinstance(counts[0], int) else None

    def line() -> RenderableType:
        row = Table.grid(padding=(0, 1))
        if not run.flowing.is_set():
            row.add_row(spinner, Text(f"starting {len(run.plan.blocks)} blocks"))
        elif run.interrupted:
            row.add_row(spinner, Text("draining; Ctrl-C again stops at once"))
        else:
            report = build_report(run)
            parts = [f"{report.bursts:,} bursts", f"{report.bursts_per_second:,.0f}/s"]
            if "nmse_db" in report.results:
                owner = f" ({printable(report.results_of)})" if report.results_of else ""
                parts.append(f"NMSE {report.nmse_db:.1f} dB{owner}")
            parts.append(f"latency {duration(report.latency_us['p50'])}")
            if report.dropped:
                parts.append(f"{report.dropped:,} dropped")
            if report.late:
                parts.append(f"{report.late:,} late")
            if report.stuck:
                parts = [parts[0], f"{printable(report.stuck)} is stuck"]
            bar = ProgressBar(total, report.bursts, _BAR_WIDTH) if total else spinner
            row.add_row(bar, Text("  ".join(parts), no_wrap=True))
        return row

    return Live(
        console=Console(stderr=True),
        get_renderable=line,
        refresh_per_second=5,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
