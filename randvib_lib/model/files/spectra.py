"""Reading measured spectra."""

import re
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from ...errors import ModelError
from ..spectra import Spectrum
from ..validation import Array, one_of
from .text import FilePath, Table, TextFile, is_number, read_table, split

Convention = Literal["one_sided_hz", "two_sided_hz", "one_sided_rad", "two_sided_rad"]
_CONVENTIONS = ("one_sided_hz", "two_sided_hz", "one_sided_rad", "two_sided_rad")
_BUOY_HEADER = re.compile(r"(?i)[#\s\"]*YY(YY)?\W+MM\W+DD\W+hh")
_FREQUENCY = r"^\W*(f|freq\w*|fréq\w*|omega|w|ω)(?![a-z])|^[^/]*\b(hz|rad/s)"
_DENSITY = r"psd|dens|spec|power|2\W*/"
_NINES = (999.0, 9999.0)


class _Observation(NamedTuple):
    line: int
    time: datetime
    frequencies: Array
    densities: Array


def read_spectrum(
    path: FilePath,
    *,
    convention: Convention | None = None,
    column: int | str | None = None,
    when: str | datetime | None = None,
    missing: Literal["refuse", "interpolate"] = "refuse",
) -> Spectrum:
    """Read a power spectrum, linear between its frequencies. `GaussianProcess(spectrum)` makes it a load.

    A table has frequency and density, in two columns or with `column` to pick the density. Its headings
    or `convention` must say whether it is per hertz or per rad/s. One in rad/s must also say whether it is
    one- or two-sided, since both are common. One in hertz is one-sided unless it says otherwise, and one
    that goes below zero frequency is two-sided.

    A spectral wave density file of the US National Data Buoy Center, in the old, the new or the real-time
    layout, holds many spectra of the surface in m^2/Hz. `when` picks one by its time in UTC, such as
    "2019-02-06 00:40", or is "highest" for the largest variance, or "mean". These two pass over times with
    gaps, unless `missing="interpolate"` fills the gaps from the neighbouring frequencies.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shaker.csv")
    ...     _ = path.write_text("f (Hz),PSD (g^2/Hz)\\n20,0.04\\n120,0.04", encoding="utf-8")
    ...     round(read_spectrum(path).std(), 9)
    2.0
    """
    if convention is not None:
        one_of("convention", convention, _CONVENTIONS)
    one_of("missing", missing, ("refuse", "interpolate"))
    file = TextFile(path)
    if not any(_BUOY_HEADER.match(line.text) for line in file.lines[:40]):
        if when is not None:
            file.fail("when= is for NDBC files, whose header begins with YY MM DD hh")
        return _tabulated(read_table(file), convention, column)
    if convention not in (None, "one_sided_hz") or column is not None:
        file.fail("an NDBC file is one_sided_hz, and its spectrum is picked with when=, not column=")
    return Spectrum.from_one_sided_hz(_chosen(file, _observations(file), when, missing == "interpolate"))


def _tabulated(table: Table, convention: str | None, column: int | str | None) -> Spectrum:
    file = table.file
    axis = next((k for k in table.named(_FREQUENCY) if k not in table.named(_DENSITY)), 0)
    others = [k for k in range(len(table.columns)) if k != axis]
    if not others:
        file.fail("there is one column of numbers, but a spectrum needs frequencies and densities")
    likely = others if len(others) == 1 else [k for k in table.named(_DENSITY) if k != axis]
    if column is not None:
        likely = [table.choose(column)]
    if len(likely) != 1 or likely == [axis]:
        file.fail(f"say with column= which of {table.describe()} is the density")
    if re.search(
        r"(?i)(?<![a-z])(period|khz|mhz|rpm|cpm|db|sqrt)(?![a-z])|√",
        table.names[axis] + " " + table.names[likely[0]],
    ):
        file.fail(
            f"the headings {table.names[axis]!r} and {table.names[likely[0]]!r} are not a frequency in Hz or "
            "rad/s and a power density; convert the columns"
        )
    frequencies, densities = table.values(axis, likely[0])
    lines = np.array(table.lines)
    if frequencies[0] > frequencies[-1]:
        frequencies, densities, lines = frequencies[::-1], densities[::-1], lines[::-1]
    _check(file, frequencies, densities, lines)
    name = _convention(table, (axis, likely[0]), convention, frequencies[0] < 0)
    if frequencies[0] < 0:
        mirrored = np.interp(-frequencies, frequencies, densities)
        if (uneven := np.abs(mirrored - densities) > 0.01 * densities.max()).any() or frequencies[-1] <= 0:
            file.fail(
                "a real process has the same density at -f as at f, but this has not", lines[uneven.argmax()]
            )
        positive = np.append(0, frequencies[frequencies > 0])
        frequencies, densities = positive, np.interp(positive, frequencies, densities)
    return getattr(Spectrum, f"from_{name}")((frequencies, densities))


def _check(file: TextFile, frequencies: Array, densities: Array, lines: np.ndarray) -> None:
    if frequencies.size < 2:
        file.fail("a spectrum needs two or more frequencies", lines[0])
    for i in np.flatnonzero(np.diff(frequencies) <= 0)[:1] + 1:
        file.fail(f"the frequency {frequencies[i]:g} is repeated or out of order", lines[i])
    for i in np.flatnonzero(densities < 0)[:1]:
        file.fail(f"the density {densities[i]:g} is negative", lines[i])


def _convention(table: Table, columns: tuple[int, int], given: str | None, signed: bool) -> str:
    def found(text: str, **patterns: str) -> set[str]:
        return {name for name, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)}

    titles = " ".join(line.text for line in table.preamble)
    words = {"hz": r"(?<![a-z])(hz|hertz)(?![a-z])", "rad": r"(?<![a-z])rad(ian)?s?(?![a-z])"}
    units = found(" ".join(table.names[k] for k in columns), **words) or found(titles, **words)
    sides = found(titles, one=r"(one|single|1)[-_ ]?sided", two=r"(two|double|2)[-_ ]?sided")
    sides = {"two"} if signed else sides
    if given is not None:
        side, _, unit = given.split("_")
        if (units and unit not in units) or (sides and side not in sides):
            said = [f"{side}-sided" for side in sides] + [*units]
            table.file.fail(f"the file is {', '.join(said)}, not convention={given!r}")
        return given
    sides = sides or ({"one"} if units == {"hz"} else set())
    if len(units) != 1 or len(sides) != 1:
        doubt = "in Hz or in rad/s" if len(units) != 1 else "one- or two-sided"
        table.file.fail(
            f"the file does not settle whether it is {doubt}; give convention= as one of "
            + ", ".join(_CONVENTIONS)
        )
    return f"{sides.pop()}_sided_{units.pop()}"


def _observations(file: TextFile) -> list[_Observation]:
    """Every line of an NDBC file, with NaN for its gaps. Files joined end to end repeat the header."""
    found, separator, dates, listed = [], " ", 0, np.empty(0)
    for number, text in file.lines:
        if _BUOY_HEADER.match(text):
            separator = next((mark for mark in ";," if re.search(rf"(?i)DD\W*{mark}", text)), " ")
            cells = [cell for cell in split(text.lstrip("# "), separator) if cell]
            dates = 5 if cells[4:5] and cells[4].lower() in ("mm", "mn") else 4
            real_time = "sep_freq" in text.lower()
            if not real_time and not any(map(is_number, cells)):
                file.fail(
                    "this NDBC file lists no frequencies; it is not a spectral wave density file", number
                )
            listed = np.empty(0) if real_time else file.numbers([(number, cell) for cell in cells[dates:]])
        elif dates and not text.lstrip(' "').startswith("#"):
            cells = split(text.rstrip(" \t;,"), separator)
            frequencies, values = listed, cells[dates:]
            if not listed.size:
                frequencies = file.numbers([(number, cell.strip("()")) for cell in values[2::2]])
                values = values[1::2]
            if len(values) != frequencies.size:
                file.fail(f"there are {len(values)} densities for {frequencies.size} frequencies", number)
            densities = file.numbers([(number, "999" if cell.upper() == "MM" else cell) for cell in values])
            _check(file, frequencies, densities, np.full(frequencies.size, number))
            # A storm can reach 99.00, so that is a gap only where the whole line is.
            densities[np.isin(densities, _NINES) | (densities == 99).all()] = np.nan
            found.append(_Observation(number, _time(file, number, cells[:dates]), frequencies, densities))
    if not found:
        file.fail("there are no spectra under the header")
    return found


def _time(file: TextFile, line: int, cells: list[str]) -> datetime:
    try:
        year, month, day, hour, minute = [*map(int, cells), 0][:5]
        # Two-digit years ended with 1998.
        return datetime(year + 1900 * (year < 100), month, day, hour, minute)
    except (ValueError, OverflowError):
        file.fail(f"{' '.join(cells)!r} is not a date and time", line)


def _chosen(
    file: TextFile, observations: list[_Observation], when: str | datetime | None, fill: bool
) -> tuple[Array, Array]:
    times = [item.time for item in observations]
    span = f"{len(times)} spectra from {min(times):%Y-%m-%d %H:%M} to {max(times):%Y-%m-%d %H:%M}"
    if when is None and len(times) > 1:
        file.fail(f"there are {span}; choose with when= a time, 'highest' or 'mean'")
    if when is not None and when not in ("highest", "mean"):
        try:
            moment = datetime.fromisoformat(str(when))
        except ValueError:
            raise ModelError(
                f"when must be a time like '2019-02-06 00:40', 'highest' or 'mean', not {when!r}"
            ) from None
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        if moment not in times:
            nearest = min(times, key=lambda time: abs(time - moment))
            file.fail(f"none of the {span} is at {when}; the nearest is at {nearest:%Y-%m-%d %H:%M}")
        observations = [item for item in observations if item.time == moment]
        if any(not np.array_equal(item.densities, observations[0].densities, True) for item in observations):
            file.fail(
                f"this spectrum and that on line {observations[0].line} have the same time",
                observations[-1].line,
            )
    usable = []
    for _, _, frequencies, densities in observations:
        known = ~np.isnan(densities)
        if known.all() or (fill and known.sum() > 1):
            usable.append((frequencies, np.interp(frequencies, frequencies[known], densities[known], 0, 0)))
    if not usable:
        line, _, frequencies, densities = observations[0]
        if np.isfinite(densities).sum() < 2:
            file.fail("the whole spectrum is missing", line)
        gap = frequencies[np.isnan(densities)][0]
        file.fail(f"the density at {gap:g} Hz is missing; missing='interpolate' fills such gaps", line)
    if when != "mean":
        return max(usable, key=lambda pair: float(np.trapezoid(pair[1], pair[0])))
    grid = np.unique(np.concatenate([frequencies for frequencies, _ in usable]))
    return grid, np.mean([np.interp(grid, *pair, 0, 0) for pair in usable], axis=0)
