"""Proposes ways to find a printed number again when the numbers around it have changed, the sturdiest first."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ormonte.decks import numbers
from ormonte.decks.faults import RunError
from ormonte.decks.listing import Listing
from ormonte.decks.outputs import Output, TextReader
from ormonte.wrap.places import Spot

_LINES_UP = 200
_MOST = 8
_LABEL = re.compile(rb"[A-Za-z](?:[ -~]*[\w)\]%$*])?")
_CONTROL = re.compile(rb"(?m)^(?:0(?!\.\d)|1(?![\d.]))")
_CONTROLLED = re.compile(rb"(?m)^(?:[01] *[A-Za-z]{3}|0\d)")
_UNCONTROLLED = re.compile(rb"(?m)^[^ 01+\f\n]")
_DATED = re.compile(rb"\d:\d\d:\d\d|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d\d|\d-[A-Za-z]{3}-\d\d")
_ROW = re.compile(rb"\s*[-+]?\.?\d\S*(?:\s+[-+]?\.?\d|\s*$)")


def printed_lines(listing: Listing) -> list[bytes]:
    """A listing's lines as a line printer would show them: without column 1, if that controls its carriage."""
    data = listing.whole()
    if _CONTROLLED.search(data) and not _UNCONTROLLED.search(data):
        data = _CONTROL.sub(b" ", data)
    return data.split(b"\n")


def read(output: Output, listing: Listing | None) -> float | None:
    """An output's value in a listing; None if it cannot be read there."""
    try:
        return None if listing is None else TextReader("it", output).read(listing)["it"].value
    except RunError:
        return None


def proposals(spot: Spot, listing: Listing) -> list[Output]:
    """Readers that each give this very number from the listing."""

    def hits(output: Output) -> bool:
        try:
            found = TextReader("it", output).read(listing)["it"]
        except RunError:
            return False
        return found.text == spot.text and listing.line_number(found.place or (0, 0)) == spot.line + 1

    lines = printed_lines(listing)
    _, line = next(itertools.islice(listing.lines(), spot.line, None))
    control = line != lines[spot.line]
    outputs = (
        Output(file=spot.file, carriage_control=control and "down" in keys, **keys)
        for keys in _ways(spot, lines)
    )
    return list(itertools.islice(filter(hits, outputs), _MOST))


def _ways(spot: Spot, lines: Sequence[bytes]) -> Iterator[dict[str, Any]]:
    line = lines[spot.line]
    before, beyond = b"\n".join(lines[: spot.line]), b"\n".join(lines[spot.line + 1 :])

    def beside() -> Iterator[tuple[dict[str, Any], int, int]]:
        """Each label before the number, with how often it comes earlier and later in the file."""
        for text, end in reversed(_labels(line[: spot.start + 1], spot.start)):
            keys = {"after": text.decode(), **_number(line, end, spot)}
            yield (
                keys,
                before.count(text) + line[:end].count(text) - 1,
                line[end:].count(text) + beyond.count(text),
            )

    def above() -> Iterator[tuple[dict[str, Any], int, int]]:
        for down in range(1, min(spot.line, _LINES_UP) + 1):
            heading = lines[spot.line - down]
            labels = [] if _DATED.search(heading) or _ROW.match(heading) else _labels(heading, len(heading))
            for text, _ in sorted(labels, key=lambda label: (-len(label[0].strip()), len(label[0])))[:1]:
                since = b"\n".join(lines[spot.line - down + 1 : spot.line + 1]).count(text)
                earlier = before.count(text) + line.count(text) - since - 1
                yield (
                    {"after": text.decode(), "down": down, **_number(line, 0, spot)},
                    earlier,
                    since + beyond.count(text),
                )

    yield from (keys for keys, earlier, later in beside() if not earlier and not later)
    yield from _last_row(spot, lines)
    # An iteration's last value stays the last, however many iterations there are.
    yield from ({**keys, "occurrence": -1} for keys, earlier, later in beside() if earlier and not later)
    follower = _labels(line[spot.end :], len(line))[:1]
    if follower and not _labels(line[: spot.start], spot.start):
        gap = line[spot.end : spot.end + follower[0][1]].strip()
        if gap == follower[0][0].strip() and not _ROW.match(line):
            yield {"regex": rf"(\S+)[ \t]+{_escaped(gap)}"}
    for keys, earlier, later in above():
        if not later:
            yield {**keys, "occurrence": -1} if earlier else keys
        if keys["down"] >= 5 and _labels(line[: spot.start], spot.start):
            break
    yield from (
        {**keys, "occurrence": earlier + 1} for keys, earlier, _ in itertools.chain(beside(), above())
    )
    yield {"down": spot.line, **_number(line, 0, spot)}


def _labels(line: bytes, end: int) -> list[tuple[bytes, int]]:
    """The stretches of words between a line's numbers, with where each ends. A short one keeps its margins."""
    boxed = line.lstrip().startswith(b"*")  # then asterisks are decoration, and belong to the labels
    places = (number for number in numbers.scan(line) if not (boxed and number.fault == numbers.OVERFLOW))
    edges = [0, *(edge for number in places for edge in (number.start, number.end)), end]
    found = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for match in _LABEL.finditer(line, start, max(start, min(stop, end))):
            first, last = match.span()
            wide_first = first - (line[first - 1 : first] in (b" ", b"\t", b'"') and first > 0)
            # A blank after a label is padding, which a wider number may take: keep one only if there are two.
            margin = re.compile(rb'"?[ \t]*[=:]|[ \t](?=[ \t])|').match(line, last)
            wide = (line[wide_first : margin.end()], margin.end()) if margin else (match[0], last)
            found += [wide] if last - first < 5 or wide[0] == match[0] else [wide, (match[0], last)]
    return found


def _number(line: bytes, start: int, spot: Spot) -> dict[str, Any]:
    if not any(number.start == spot.start and not number.fault for number in numbers.scan(line, start)):
        # It touches a neighbour, so only its columns tell the two apart.
        return {"columns": (len(line[: spot.start].rstrip(b" ")) + 1, spot.end)}
    ahead = sum(number.repeat for number in numbers.scan(line, start) if number.start < spot.start)
    return {"number": ahead + 1} if ahead else {}


def _last_row(spot: Spot, lines: Sequence[bytes]) -> Iterator[dict[str, Any]]:
    """The last row of a table is found from what follows it, since the table may grow."""
    if spot.line < 2 or not all(_ROW.match(line) for line in lines[spot.line - 2 : spot.line + 1]):
        return
    following = next((line for line in lines[spot.line + 1 :] if line.strip()), b"")
    labels = _labels(following, len(following))
    if following and (_ROW.match(following) or not labels):
        return
    ahead = len(lines[spot.line][: spot.start].split())
    end = rf"\n\s*.*{_escaped(labels[0][0].strip())}" if following else r"\s*\Z"
    yield {
        "regex": rf"^[ \t]*(?:\S+[ \t]+){{{ahead}}}(\S+).*{end}",
        **({} if following else {"occurrence": -1}),
    }


def _escaped(text: bytes) -> str:
    return re.escape(text.decode()).replace("\\ ", " ")
