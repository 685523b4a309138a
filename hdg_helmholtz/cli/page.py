"""report.html: one file that tells a colleague what was solved, and how well. It needs no network."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path

from hdg_helmholtz import __version__, parallel
from hdg_helmholtz.adaptivity.result import Status
from hdg_helmholtz.cli import answers, inspection, notes, report, resuming
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.cli.journal import Journal
from hdg_helmholtz.geometry.positions import place
from hdg_helmholtz.model.tables import decoded
from hdg_helmholtz.results.charts import Chart, html_of
from hdg_helmholtz.results.files import write_bytes

NAME = "report.html"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
MOST_MAPS, MOST_ROWS, MOST_TABULATED = 10, 40, 12
BANDS = (
    "The highest and the lowest values are at the case's frequencies, but peaks are found between them too. "
    "Point at a curve for its values. The shaded band is the estimated error, and is often thinner than the "
    "line. A red ring marks a value that has missed its tolerance."
)


def write(case: Case, journal: Journal) -> None:
    """Write the report from the journal, and from the pictures that are in the folder. Collective."""
    pictures = [path for path in resuming.our_files(case) if path.suffix == ".png"]
    remarks, model, conventions = notes.notes(case), _model(case), report.what_powers_mean(case)
    text = ""
    with parallel.together(case.comm):
        if case.comm.rank == 0:
            sections = {
                "Warnings": _items(journal.warnings),
                "Results": _results(case, journal) + _images(pictures, "directivity", "far_field"),
                "Field maps": _images(pictures, "field"),
                "The model": _images(pictures, "model") + model,
                "Notes": _items([*remarks, f"{report.CONVENTIONS} {conventions}"]),
                "The case": f"<pre>{escape(decoded(case.path.read_bytes()))}</pre>",
            }
            body = "".join(f"<h2>{title}</h2>\n{html}\n" for title, html in sections.items() if html)
            text = _document(case.path.name, _verdict(case, journal) + body)
    write_bytes(text.encode(errors="replace"), case.output.directory / NAME, case.comm)


def _document(title: str, body: str) -> str:
    style, script = (
        resources.files("hdg_helmholtz.results").joinpath(f"report.{kind}").read_text()
        for kind in ("css", "js")
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n<body><h1>{escape(title)}</h1>\n{body}"
        f"<footer>Computed with hdg-helmholtz {__version__}. The run's CSV files hold all values.</footer>"
        f"<script>{script}</script></body></html>\n"
    )


def _verdict(case: Case, journal: Journal) -> str:
    faulty, tolerance = journal.having(Status.MISSED, Status.FAILED), case.method.tolerance
    count = len(journal.results)
    if faulty:
        kind, headline = (
            "bad",
            f"Not verified: {len(faulty)} of {count} frequencies missed the tolerance or failed.",
        )
    elif tolerance:
        subject = "every value that was asked for" if case.method.on_outputs else "the field as a whole"
        where = f" at all {count} frequencies" * (count > 1)
        kind, headline = "good", f"Verified: {subject} meets the tolerance of {100 * tolerance:.3g}%{where}."
    else:
        kind, headline = "", "Not verified: no tolerance was asked for."
    lines = [
        report.in_words(case, report.worst_error(journal)),
        *(f"At {case.unit} = {entry[case.unit]:g}: {entry['reason']}" for entry in faulty[:5]),
        report.how_near_the_shape(case),
        'Single values have no error of their own. Set goal = "outputs" for that.'
        * (bool(case.asked) and not case.method.on_outputs),
        "The error is that of the computation. It does not say how well the model describes the real thing.",
        "Read the warnings below before you rely on the result." * bool(journal.warnings),
    ]
    paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
    return f'<section class="verdict {kind}"><strong>{escape(headline)}</strong>{paragraphs}</section>\n'


def _results(case: Case, journal: Journal) -> str:
    found = answers.charts(case, journal)
    drawn = [html_of(chart) + _values(chart) for chart in found.values() if len(chart.curves[0].x) > 1]
    main = [(name, text.replace("; ", "\n")) for name, text in answers.main_values(case, journal)]
    return _table((), main) + f"<p>{BANDS}</p>" * bool(drawn) + "\n".join(drawn)


def _values(chart: Chart) -> str:
    """Return the table of a chart that has few points."""
    places = sorted({at for curve in chart.curves for at in curve.x})
    if len(places) > MOST_TABULATED:
        return ""
    columns = [{at: curve.in_words(i, chart.unit) for i, at in enumerate(curve.x)} for curve in chart.curves]
    rows = [[f"{at:g} {chart.x_unit}", *(column.get(at, "") for column in columns)] for at in places]
    return _table([chart.along, *(curve.name or chart.quantity for curve in chart.curves)], rows)


def _model(case: Case) -> str:
    """Return the tables of the media, of the walls and of the points. Collective."""
    tables = [
        _table(
            (heading, "Size and place"),
            [(title, inspection.measured(case.problem.domain, mask)) for title, mask in masks.items()],
        )
        for heading, masks in (("Medium", notes.media(case)), ("Boundary", notes.walls(case)))
    ]
    marks = case.marks
    points = [("source", place(x)) for x in marks.sources] + [
        (name, place(x)) for name, x in marks.probes.items()
    ]
    return "".join(tables) + _table(("Point", "Position"), points)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in headings)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows[:MOST_ROWS]]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>\n" if rows else ""


def _items(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def _images(pictures: list[Path], *beginnings: str) -> str:
    chosen = sorted(
        (path for path in pictures if path.name.startswith(beginnings)),
        key=lambda path: (len(path.name.partition("Hz")[0]), path.name),
    )
    contents = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in chosen[:MOST_MAPS]}
    return "".join(
        f'<figure><img alt="{name}" src="data:image/png;base64,{content}"></figure>\n'
        for name, content in contents.items()
    )
