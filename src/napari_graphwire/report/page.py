"""Self-contained HTML pages. Every function escapes the text that it is given."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 1120px; margin: 24px auto; padding: 0 20px }
h1 { font-size: 24px; margin: 0 } h1 + p { margin: 0 0 8px; color: #5b6775 }
h2 { font-size: 19px; margin: 30px 0 8px; padding-top: 12px; border-top: 1px solid #e6e9ed }
h1, p, td, pre { overflow-wrap: anywhere }
.row { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 14px 24px;
  align-items: start }
.columns { display: grid; grid-auto-flow: column; grid-auto-columns: minmax(200px, 1fr); gap: 24px;
  overflow-x: auto }
figure { margin: 0; break-inside: avoid } figcaption { font-size: 13px; font-weight: 600 }
img { width: 100%; height: auto; display: block }
small { color: #5b6775; font-size: 12px }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
td, th { text-align: left; padding: 2px 18px 2px 0; border-bottom: 1px solid #e6e9ed }
pre, .good, .bad { padding: 9px 13px; border-radius: 5px; background: #f2f4f6 }
pre { white-space: pre-wrap; font-size: 13px }
.good { background: #e3f3ee; border-left: 5px solid #009e73 }
.bad { background: #fbeadf; border-left: 5px solid #d55e00 }
.lead { display: grid; grid-template-columns: minmax(260px, 520px) minmax(260px, 1fr); gap: 0 32px;
  align-items: center }
.lead figcaption { display: none } .lead figure small { display: block; text-align: center }
dt { color: #5b6775; font-size: 13px } dd { font-size: 24px; font-weight: 600; margin: 0 0 8px }
dd small { font-size: 13px; font-weight: 400; margin-left: 8px }
@media (max-width: 640px) { .lead { display: block } }
"""


def page(title: str, *parts: str) -> str:
    """A whole document from the parts that this module and `figures` return."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def section(title: str, *figures: str) -> str:
    """Figures or tables, three to a row; nothing if there are none."""
    return f'{heading(title)}<div class="row">{"".join(figures)}</div>' if figures else ""


def columns(cells: Sequence[str]) -> str:
    """Figures or paragraphs in one row, however many. An empty one keeps its place."""
    return f'<div class="columns">{"".join(f"<div>{cell}</div>" for cell in cells)}</div>'


def lead(figure: str, banner: str, facts: Iterable[tuple[str, str, str]]) -> str:
    """A large figure beside a banner and some facts, each a name, a value and a remark."""
    listed = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(value)}<small>{escape(remark)}</small></dd>"
        for name, value, remark in facts
    )
    body = f"<div>{banner}<dl>{listed}</dl></div>"
    return f'<div class="lead">{figure}{body}</div>' if figure else body


def paragraph(text: str, tone: str = "") -> str:
    """`tone` is "good" or "bad" for a coloured banner."""
    return f'<p class="{escape(tone)}">{escape(text)}</p>'


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    top = line(header, "th") if header else ""
    return f"<table>{top}{''.join(line(row, 'td') for row in rows)}</table>"
