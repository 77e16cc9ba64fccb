"""An input as a row of a sheet, and back: a column per key of the input's table."""

from __future__ import annotations

import csv
import difflib
import re
from collections.abc import Mapping
from typing import Any

from ormonte.errors import StudyError
from ormonte.reading.cells import as_text, fold, readings
from ormonte.reading.grids import bare_header
from ormonte.reading.tables import Sheet
from ormonte.reading.text import notice

_NUMBERS = (
    *("baseline", "value", "min", "mode", "max", "left", "right", "mean", "sd", "median", "sigma", "gsd"),
    *("a", "b", "shape", "scale", "rate", "floor"),
)
_LISTS = ("values", "weights", "edges", "probabilities", "classes")
_CLASSES = ("modal", "leftmost", "rightmost")  # an expert's class, by name or by number
_TEXTS = ("name", "dist", "unit", "description", "from", "sheet", "column", "where", "summary")
KEYS = (*_TEXTS, *_NUMBERS, *_LISTS, *_CLASSES, "percentiles", "epistemic")

SYNONYMS = {
    **dict.fromkeys(("input", "variable", "parameter"), "name"),
    **dict.fromkeys(("base", "base case", "point estimate"), "baseline"),
    **dict.fromkeys(("most likely", "likely"), "mode"),
    **dict.fromkeys(("std", "stdev", "std dev", "standard deviation"), "sd"),
    "distribution": "dist",
    "minimum": "min",
    "maximum": "max",
    "units": "unit",
}
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "source", "reference")
_PERCENTILE = re.compile(r"p ?(\d+(?:[.,]\d+)?)|(\d+(?:[.,]\d+)?) ?(?:%|(?:st|nd|rd|th) percentile)")
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "x", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}

Layout = dict[str | float, int]  # a key, or a percent, and the index of its column


def layout(sheet: Sheet) -> Layout:
    """What each column means. One that could hold a parameter is never passed over."""
    columns: Layout = {}
    unused = []
    for index, header in enumerate(sheet.headers):
        word = bare_header(header)
        if (header.startswith("#") and index) or header == "#" or word in REMARKS:
            continue
        percent = _PERCENTILE.fullmatch(word)
        key: str | float = (
            float((percent[1] or percent[2]).replace(",", ".")) if percent else SYNONYMS.get(word, word)
        )
        if key in columns:
            raise StudyError(
                f'{sheet.place}: columns "{sheet.headers[columns[key]]}" and "{header}" mean the same; remove one, '
                "or begin its header with # to have it passed over"
            )
        if percent or key in KEYS:
            if (percent or key in _NUMBERS) and "%" in header and "%" not in word:
                raise StudyError(
                    f'{sheet.place}: column "{header}": put the % sign in the cells, not in the header'
                )
            columns[key] = index
        elif cells := [cell for cell in sheet.texts(index, lenient=True) if cell]:
            near = difflib.get_close_matches(word, [*KEYS, *SYNONYMS], n=1, cutoff=0.75)
            if any(map(readings, cells)) or near:
                name = f'"{header}"' if header else f"{index + 1}, which has no header"
                advice = f'did you mean "{near[0]}"?' if near else "use a key such as min, max or p10."
                raise StudyError(
                    f"{sheet.place}: unknown column {name}; {advice} Begin a header with # to have it passed over."
                )
            unused.append(f'"{header}"' if header else str(index + 1))
    if "name" not in columns:
        raise StudyError(
            f'{sheet.place}: has no column "name"; the header needs name, dist, and keys such as min'
        )
    if unused:
        notice(f"{sheet.place}: columns not used: {', '.join(unused)}.")
    return columns


def as_table(sheet: Sheet, row: int, columns: Layout) -> dict[str, Any]:
    """A row as the table that a study file would hold, with its name."""
    table: dict[str, Any] = {}
    percentiles = []
    for key, index in columns.items():
        cell = sheet.cell(row, index)
        text = as_text(cell)
        if not text or (text in ("-", "–", "—") and key != "unit"):
            continue
        if not isinstance(key, str):
            percentiles.append([key, _parameter(sheet, row, index)])
        elif key == "percentiles":
            percentiles += [_percentile(sheet, row, index, item) for item in _items(text)]
        elif key in _NUMBERS:
            table[key] = _parameter(sheet, row, index)
        elif key in _LISTS:
            table[key] = [cell] if isinstance(cell, float) else _list(sheet, row, index, key, text)
        elif key == "epistemic":
            if fold(text) not in _TRUTH:
                raise StudyError(f'{sheet.at(row, index)}: needs yes or no, not "{text[:60]}"')
            table[key] = _TRUTH[fold(text)]
        else:
            table[key] = int(text) if key in _CLASSES and text.isdecimal() and len(text) < 9 else text
    if "probabilities" in table and "weights" not in table and "expert" not in fold(table.get("dist", "")):
        table["weights"] = table.pop("probabilities")
    if "baseline" in table and isinstance(table.get("values", [0])[0], str):
        table["baseline"] = as_text(sheet.cell(row, columns["baseline"]))
    return {**table, "percentiles": percentiles} if percentiles else table


def as_cells(table: Mapping[str, Any]) -> dict[str, Any]:
    """An input's table as the cells of its row."""
    cells = {}
    for key, item in table.items():
        if key not in KEYS:  # a record, such as the hash of a data file, and no part of the input
            cells[f"# {key}"] = item if isinstance(item, str | int | float) else str(item)
        elif key == "percentiles":
            cells |= {f"p{as_text(float(percent))}": value for percent, value in item}
        elif isinstance(item, list | tuple):
            quoted = key == "values"
            cells[key] = "; ".join(_written(part, quoted) for part in item)
        else:
            cells[key] = item
    return cells


def _written(item: object, quoted: bool) -> str:
    if isinstance(item, str) and quoted and (readings(item) or re.search(r'[;|",]|^\s|\s$|^$', item)):
        return '"' + item.replace('"', '""') + '"'
    return as_text(item) if isinstance(item, float) else str(item)


def _parameter(sheet: Sheet, row: int, index: int, part: str | None = None) -> float | str:
    """A number, or else the text of a formula."""
    cell = sheet.cell(row, index) if part is None else part
    if isinstance(cell, float) or readings(cell):
        return sheet.number(row, index, part)
    if re.fullmatch("[-+]?inf(inity)?", cell.casefold()):
        return float(cell)
    if cell.startswith("="):
        raise StudyError(
            f'{sheet.at(row, index)}: "{cell[:60]}" is a spreadsheet\'s formula; give its value, '
            "or write a formula of other inputs' names with no = sign"
        )
    if fold(cell) in ("n/a", "#n/a", "tbd", "nan") or re.fullmatch(r"[\d\s.,/–-]+|#.*", cell):
        raise StudyError(
            f'{sheet.at(row, index)}: "{cell[:60]}" is not a number; give one, or empty the cell'
        )
    return cell


def _items(text: str) -> list[str]:
    text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    return [item for part in re.split(r"[;|\n]", text) if (item := part.strip())]


def _list(sheet: Sheet, row: int, index: int, key: str, text: str) -> list[Any]:
    if key == "values" and '"' in text:  # quotes make text of what looks like a number or a separator
        return next(csv.reader([text.replace("\n", " ")], delimiter=";", skipinitialspace=True))
    items = _items(text)
    if len(items) == 1 and ", " in items[0] and "(" not in items[0]:
        items = [item.strip() for item in items[0].split(", ")]
    if not items or (len(items) == 1 and "," in items[0] and "(" not in items[0]):
        raise StudyError(f'{sheet.at(row, index)}: separate the items of "{text[:60]}" with ; or |')
    if key == "values" and not any(map(readings, items)):
        return items
    if key == "values" and not all(map(readings, items)):
        raise StudyError(
            f'{sheet.at(row, index)}: "{text[:60]}" mixes numbers and text; put quotes around each if all are text'
        )
    return [_parameter(sheet, row, index, item) for item in items]


def _percentile(sheet: Sheet, row: int, index: int, item: str) -> list[float | str]:
    percent, colon, value = (part.strip() for part in item.partition(":"))
    if not colon or not value:
        raise StudyError(
            f'{sheet.at(row, index)}: write percent: value, as in "10: 40; 90: 80", not "{item[:60]}"'
        )
    return [sheet.number(row, index, percent.rstrip("% ")), _parameter(sheet, row, index, value)]
