"""A plain page that links each take's report and files."""

from html import escape
from pathlib import Path
from urllib.parse import quote

from lof_jax.io.files import atomic_write
from lof_jax.pipeline.batch.results import COLUMNS, BatchResult, TakeResult, cells, remarks, tally

INDEX_NAME = "index.html"

_STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif; }
body { max-width: 80rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; width: 100%; margin: 1.5rem 0; }
th, td { padding: .45rem .7rem; border-bottom: 1px solid #8884; text-align: left; }
th { white-space: nowrap; }
td { vertical-align: top; overflow-wrap: break-word; }
td p { margin: 0 0 .3rem; }
td a { margin-right: .4rem; white-space: nowrap; }
td:last-child { min-width: 10rem; }
tr > :nth-child(n+3):nth-child(-n+5) { text-align: right; font-variant-numeric: tabular-nums; }
.failed { background: #d332; }
.warned { background: #ea02; }
p.warned { padding: .45rem .7rem; }
"""


def write_index(batch: BatchResult, title: str) -> None:
    heading = "".join(f"<th>{name}</th>" for name in (*COLUMNS, "Files"))
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(title)}</h1>",
        f"<p>{escape(' '.join([tally(batch), *batch.notes]))}</p>",
        *(f'<p class="warned">{escape(warning)}</p>' for warning in batch.warnings),
        f"<table><tr>{heading}</tr>",
        *map(_row, batch.takes),
        "</table></html>",
    ]
    with atomic_write(batch.index) as draft:
        draft.write_text("\n".join(lines), encoding="utf-8", errors="replace")


def _row(take: TakeResult) -> str:
    name, *figures = map(escape, cells(take))
    if report := next((file for file in take.files if file.suffix == ".html"), None):
        name = _link(report, take.name)
    said = "".join(f"<p>{escape(remark)}</p>" for remark in remarks(take))
    files = " ".join(_link(file, file.name.removeprefix(take.name)[1:]) for file in take.files)
    shade = "failed" if take.cause else "warned" if take.warnings else ""
    row = "".join(f"<td>{cell}</td>" for cell in (name, *figures, said, files))
    return f'<tr class="{shade}">{row}</tr>'


def _link(file: Path, text: str) -> str:
    return f'<a href="{quote(file.name, errors="surrogateescape")}">{escape(text)}</a>'
