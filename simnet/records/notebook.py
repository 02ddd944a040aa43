"""How a result shows itself in a notebook."""

import base64
from html import escape

from simnet.pictures.style import png_of
from simnet.records.report import figure_rows, headline
from simnet.records.result import Result


def result_html(result: Result) -> str:
    cell = '<td style="text-align: left">'
    rows = "".join(
        f"<tr>{cell}{name}</td>{cell}{escape(text)}</td></tr>" for name, text in figure_rows(result)
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    plot = base64.b64encode(png_of(result.plot())).decode()
    # The two classes keep MathJax from reading a label's dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(headline(result))}</b>'
        f"<table>{rows}</table><ul>{notes}</ul>"
        f'<img alt="convergence plot" style="max-width: 100%" src="data:image/png;base64,{plot}">'
        "</div>"
    )
