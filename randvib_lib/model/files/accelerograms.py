"""Reading records of ground acceleration."""

import re

import numpy as np

from ..accelerogram import Accelerogram, unit_name, units_in
from ..validation import Array, positive
from .text import FilePath, Line, Table, TextFile, read_table

_STEP = r"((?:\d+[.,]\d+|\d+\.?|[.,]\d+)(?:[ed][+-]?\d+)?)"
_PEER_HEADERS = (
    re.compile(rf"NPTS\s*[=:]\s*(\d+)\W*DT\s*[=:]\s*{_STEP}", re.IGNORECASE),
    re.compile(rf"^\W*(\d+)[\s,;]+?{_STEP}\W+NPTS\W+DT", re.IGNORECASE),
)
_TIME = r"^\W*(t|times?|zeit|temps|tiempo|tempo|sec(ond)?s?)(?![a-z])"
_COUNTER = r"^\W*(i|k|n|no|nr|index|samples?|steps?|points?|row)\W*$"
_ACCELERATION = r"(?<![a-z])(acc|acel|beschl|a_?g?(?![a-z]))"
_OTHER_MOTION = r"(?<![a-z])(vel(ocity)?|disp(lacement)?)(?![a-z])"
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0}


def read_accelerogram(
    path: FilePath, *, unit: str | None = None, dt: float | None = None, column: int | str | None = None
) -> Accelerogram:
    """Read a record of ground acceleration. `.load("m/s^2")` makes it a load.

    The file is a PEER AT2 file with either header, a table of time and acceleration, or one column of
    accelerations at the step `dt`. In a wider table, `column` picks the acceleration by its heading or
    its place from zero. Times are in seconds unless their heading says ms. The encoding, separator and
    decimal mark are found from the file, which may be gzipped. Damage is an error that names the line.

    The unit is the one that the file states, or else `unit`. It is never guessed: without either,
    `.unit` is None, and the record cannot be converted or made a load.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shake.csv")
    ...     _ = path.write_text("t (s);a (g)\\n0;0\\n0,02;-0,3\\n0,04;0,1", encoding="utf-8")
    ...     read_accelerogram(path)
    Accelerogram(3 samples at steps of 0.02, peak -0.3 g at t = 0.02)
    """
    given = None if unit is None else unit_name(unit)
    step = None if dt is None else positive("dt", dt)
    file = TextFile(path)
    time, values, stated = _peer(file, column) or _tabulated(
        read_table(file, single=step is not None), step, column
    )
    if values.size < 2:
        file.fail("a record needs two or more samples")
    if len(stated) > 1 and given not in stated:
        file.fail(f"the header mentions the units {' and '.join(sorted(stated))}; choose one with unit=")
    if stated and given and given not in stated:
        file.fail(
            f"the file says {stated.pop()}, not unit={unit!r}; to convert, read it and use .to({unit!r})"
        )
    record = Accelerogram(time, values, given or next(iter(stated), None))
    if step is not None and abs(record.dt / step - 1) > 1e-3:
        file.fail(f"the file's time step is {record.dt:g}, not dt={dt!r}")
    return record


def _peer(file: TextFile, column: int | str | None) -> tuple[Array, Array, set[str]] | None:
    """Times, values and stated units, if a line of the header gives NPTS and DT."""
    headers = [
        (i, m) for i, line in enumerate(file.lines[:40]) for p in _PEER_HEADERS if (m := p.search(line.text))
    ]
    if not headers:
        for line in file.lines[:40]:
            if re.search(r"(?i)\bNPTS\b.*\bDT\b", line.text):
                file.fail(f"cannot read the count and the step in {line.text.strip()[:60]!r}", line.number)
        return None
    place, match = headers[0]
    head, body = (
        file.lines[: place + 1],
        [line for line in file.lines[place + 1 :] if line.text.strip()[0] != "#"],
    )
    count, step = int(match[1]), float(match[2].lower().replace(",", ".").replace("d", "e"))
    cells = [(line.number, cell) for line in body for cell in _fields(line.text)]
    if column is not None or (len(cells) >= 2 * count and len(body) - count in (0, 1)):
        return None  # a table that has kept the header of the AT2 file that it came from
    for line in head:
        if re.match(rf"(?i)\W*{_OTHER_MOTION} time", line.text):
            file.fail(f"this is not a record of acceleration: {line.text.strip()[:60]!r}", line.number)
    if step <= 0:
        file.fail("DT must be positive", head[-1].number)
    values = file.numbers(cells)
    # Some writers fill the last line with zeros.
    padded = 0 < count < len(cells) and cells[count - 1][0] == cells[-1][0] and not values[count:].any()
    if len(cells) != count and not padded:
        sizes = np.bincount([line for line, _ in cells] or [0])
        short = [line.number for line in body[:-1] if sizes[line.number] != sizes[body[0].number]]
        file.fail(
            f"line {head[-1].number} promises {count} samples, but there are {len(cells)}"
            + ("; this line has another length than the first" if short else " up to this last line"),
            short[0] if short else file.lines[-1].number,
        )
    return step * np.arange(count, dtype=np.float64), values[:count], _stated_units(head)


def _fields(text: str) -> list[str]:
    # In fixed columns a minus sign can take the place of the space.
    spaced = re.sub(r"(?<=\d)-(?=\d*[.,]\d)", " -", text)
    return [cell for cell in re.split(r"[\s;\",]+" if "." in text else r"[\s;\"]+", spaced) if cell]


def _stated_units(lines: list[Line]) -> set[str]:
    """Units that titles declare, as "in units of g" and "acceleration (gal)" do; "PGA = 0.3 g" does not."""
    found: set[str] = set()
    for line in lines:
        for phrase in re.findall(
            r"(?i)(?:\bunits?\b|\bacc[\w.]*\s*(?:[(\[]|\bin\b))(?:\s*(?:of|are|[:=,;(\[\"]))*\s*(\S+)",
            line.text,
        ):
            found |= units_in(phrase) if not re.search(r"\d{2}|\*[^*2]", phrase) else set()
    return found


def _tabulated(table: Table, step: float | None, column: int | str | None) -> tuple[Array, Array, set[str]]:
    file, width = table.file, len(table.columns)
    chosen = None if column is None else table.choose(column)
    clock = next(iter(table.named(_TIME)), None)
    others = [k for k in range(width) if k != clock and k not in table.named(_COUNTER)] or [width - 1]
    if clock is None and len(others) > 1 and chosen != others[0] and (step is None or chosen is None):
        clock = others[0]
    others = [k for k in others if k != clock]
    if not others:
        file.fail("there is a column of times, but none of accelerations")
    if chosen is None:
        likely = [k for k in others if k in table.named(_ACCELERATION) or units_in(table.names[k])]
        if len(others) != 1 and len(likely) != 1:
            file.fail(f"say with column= which of {table.describe()} is the acceleration")
        chosen = (likely or others)[0]
    name = table.names[chosen]
    if chosen == clock or ((width > 1 or len(name) < 24) and chosen in table.named(_OTHER_MOTION)):
        file.fail(f"the column {name or chosen!r} does not hold accelerations")
    if re.search(
        r"(?i)10\s*(\^|\*\*|-)|\de-?\d|[x*/]\s*10|10+\s*[x*]|[(\[]\s*[\d.]+\s*[a-z]", name
    ) and units_in(name):
        file.fail(
            f"the heading {name!r} has a scale factor; multiply it out, or remove it and scale the load"
        )
    stated = (units_in(name) if width > 1 or len(name) < 24 else set()) or _stated_units(table.preamble)
    if clock is None:
        if step is None:
            file.fail("there is no column of times; give the time step as dt=")
        (values,) = table.values(chosen)
        return step * np.arange(values.size), values, stated
    time, values = table.values(clock, chosen)
    words = re.findall(r"[^\W\d_]+", table.names[clock].lower())
    for line in table.preamble:
        words += re.findall(r"\b(?:t|time)\b\W*(?:in\s+)?([^\W\d_]+)", line.text.lower())
    seconds = next((_SECONDS[word] for word in words if word in _SECONDS), 1.0)
    return seconds * _even_times(table, time), values, stated


def _even_times(table: Table, time: Array) -> Array:
    """`time` without the rounding of its digits, once it is seen to be evenly spaced."""
    if time.size < 2:
        return time
    steps, even = np.diff(time), np.linspace(time[0], time[-1], time.size)
    usual = float(np.median(steps))
    digit = next(
        (d for d in 10.0 ** -np.arange(10) if np.allclose(time / d, np.round(time / d), 0, 1e-4)), 0.0
    )
    allowed = min(max(digit, 1e-5 * np.ptp(time)), usual / 5) * 1.001
    if usual > 0 and np.abs(time - even).max() <= allowed:
        return time if np.allclose(time, even, 0, 1e-9 * usual) else even
    odd = np.flatnonzero((np.abs(steps - usual) > allowed) | (steps <= 0))
    place = int(odd[0]) + 1 if odd.size else max(int(np.abs(time - even).argmax()), 1)
    hint = "" if usual > 0 else ". If this is one column with decimal commas, give dt="
    table.file.fail(
        f"uneven time steps: the time goes from {time[place - 1]:g} to {time[place]:g}, "
        f"where the usual step is {usual:g}{hint}",
        table.lines[place],
    )
