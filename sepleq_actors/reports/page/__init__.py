"""One HTML file that tells the story of a run or a sweep, and needs no network."""

import html
from importlib import resources
from os import PathLike
from pathlib import Path

from sepleq_actors.base.errors import import_extra
from sepleq_actors.base.writing import write_whole
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.storage.sweeps import Sweep

_SCRIPTS = ("page.js", "graph.js", "messages.js")
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src 'none'; form-action 'none'; base-uri 'none'"
)


def require_plotly() -> None:
    import_extra("plotly", "The report", "report")


def write_report(results: Result | Sweep, path: str | PathLike[str]) -> None:
    """Write the page. It needs the extra `report`."""
    require_plotly()
    from plotly.offline import get_plotlyjs

    from sepleq_actors.reports.page import run, sweep

    if isinstance(results, Sweep):
        title = "Sweep"
        sections = sweep.sections(results)
    else:
        title = results.title or f"A run of {results.subject}"
        sections = run.sections(results)
    files = resources.files(__package__)
    style = (files / "page.css").read_text("utf-8")
    script = "".join((files / name).read_text("utf-8") for name in _SCRIPTS)
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{html.escape(title)}</title>
<style>{style}</style><script>{get_plotlyjs()}</script><script>{script}</script></head>
<body><h1>{html.escape(title)}</h1>
{"".join(sections)}
</body></html>
"""
    write_whole(Path(path), page.encode(errors="replace"))
