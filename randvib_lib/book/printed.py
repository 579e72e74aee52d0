"""The reports' printed numbers, kept as text so that their digits say how precise they are."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..model.validation import Array
from .project import BookError, data_folder


def printed_table(name: str, index: str | list[str] | None = None) -> pd.DataFrame:
    """The file `data/printed/<name>.csv`, every cell as the text that the report prints."""
    path = data_folder() / "printed" / f"{name}.csv"
    if not path.is_file():
        raise BookError(f"there is no printed table {name!r} in data/printed")
    table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    return table if index is None else table.set_index(index)


def read_digits(cells: ArrayLike) -> tuple[Array, Array]:
    """The values of printed cells, and one unit in the last digit of each."""
    texts = np.asarray(cells, dtype=object)
    values, units = np.empty(texts.shape), np.empty(texts.shape)
    for place, text in np.ndenumerate(texts):
        if not isinstance(text, str):
            raise BookError(f"a printed number must be text from printed_table(), not {text!r}")
        try:
            number = Decimal(text)
            values[place], units[place] = float(number), 10.0 ** int(number.as_tuple().exponent)
        except (InvalidOperation, ValueError):
            raise BookError(f"the printed cell {text!r} is not a number") from None
    return values, units


def like_print(value: float, text: str) -> str:
    """`value` with the digits and the notation of the printed `text`."""
    mantissa, has_exponent, _ = text.lower().partition("e")
    decimals = len(mantissa.partition(".")[2])
    if not np.isfinite(value):
        return "none"
    if not text[-1:].isdigit():
        return f"{value:.3g}"
    if has_exponent:
        digits, _, exponent = f"{value:.{decimals}e}".partition("e")
        return f"{digits}e{int(exponent)}"
    return f"{value:.{decimals}f}"


class Html:
    """Markup for a notebook, with plain text for other front ends."""

    def __init__(self, html: str, text: str) -> None:
        self._html, self._text = html, text

    def _repr_html_(self) -> str:
        return self._html

    def __repr__(self) -> str:
        return self._text


def beside_print(
    printed: pd.DataFrame,
    computed: Mapping[str, Any],
    *,
    headings: Mapping[str, str] | None = None,
    caption: str = "",
) -> Html:
    """A printed table in which each column of `computed` has our value under the printed one.

    Only the columns in `headings` are shown, under those names, if it is given. This is for the
    reader's eye; `Exhibit.printed` does the judging.
    """
    columns = dict(headings or {name: name for name in printed.columns})
    ours = {name: np.asarray(values, dtype=float).ravel() for name, values in computed.items()}
    head = "".join(f"<th>{escape(heading)}</th>" for heading in columns.values())
    rows, lines = [], ["  ".join(columns.values())]
    for i, (_, row) in enumerate(printed.iterrows()):
        cells, words = [], []
        for name in columns:
            text = row[name]
            if name in ours and ours[name].size == len(printed):
                own = like_print(ours[name][i], text)
                cells.append(f'<td><span style="opacity:.7">{escape(text)}</span><br><b>{own}</b></td>')
                words.append(f"{text} / {own}")
            else:
                cells.append(f"<td>{escape(text)}</td>")
                words.append(text)
        rows.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("  ".join(words))
    note = f"{escape(caption)} Printed values are above, ours below in bold.".strip()
    html = (
        f'<table class="dataframe beside-print"><caption>{note}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    )
    return Html(html, "\n".join([f"{caption} (printed / ours)", *lines]))
