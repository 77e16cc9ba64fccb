import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA

from ormonte.decks import numbers

REFERENCE = [line.split("\t") for line in (DATA / "fortran-numbers.tsv").read_text().splitlines()[1:]]
MORE = [
    ("0.1234E 03 0.5D 01", "123.4 5", "a blank for the exponent's plus"),
    ("1.5E 12.5", "1.5 12.5", "a letter, then another number"),
    ("12.5013.75 4.0", "jammed jammed 4", "fields with no blank between them"),
    ("1.234E+025.678E+01 4.0", "jammed jammed 4", "the same, with exponents"),
    ("TOTAL1234.5 6.0", "jammed 6", "a label that touches its field"),
    ("AREA (M**2) REAL*8 m^3 = 5.0", "5", "powers in units"),
    ("1.25********3.5", "1.25 overflow 3.5", "asterisks that touch"),
    ("1.5-2E+03", "1.5 -2000", "what follows the sign has an exponent of its own"),
    ("NaNNaN-Infinity 2*NaN 1", "nan nan -inf nan nan 1", "specials that touch or repeat"),
    ("1.#INF -1.#IND00 -nan(ind) 2", "inf nan nan 2", "as Windows prints them"),
    ("INFLATION NANOMETRES INFO 3", "3", "words that start like specials"),
    ("COST . . . .12.5", "12.5", "spaced leader dots"),
    ("COST-----12.5 1", "jammed 1", "a leader of dashes hides the sign"),
    ("T = −3.5 °C", "-3.5", "a typeset minus"),
    ("1e999 5.0kg", "inf 5", "too large for a double; a unit that touches"),
]


def shown(number):
    return {numbers.OVERFLOW: "overflow", numbers.JAMMED: "jammed"}.get(number.fault, repr(number.value))


@pytest.mark.parametrize(("line", "expected", "why"), REFERENCE + MORE)
def test_the_places_on_a_line(line, expected, why):
    wanted = [word if word in ("overflow", "jammed") else repr(float(word)) for word in expected.split()]
    data = line.encode()
    assert [shown(numbers.nth(data, place + 1)) for place in range(len(wanted))] == wanted, why
    assert [shown(numbers.nth(data, -place)) for place in range(len(wanted), 0, -1)] == wanted
    assert numbers.nth(data, len(wanted) + 1) is None
    assert numbers.nth(data, -len(wanted) - 1) is None


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.+-*eEdD ,=nNaifI#(", max_size=16).map(str.encode) | st.binary(max_size=16))
def test_any_line_gives_usable_numbers_or_faults(line):
    found = list(numbers.scan(line))
    assert all(number.fault or math.isfinite(number.value) for number in found)
    first = numbers.nth(line, 1)
    assert (first and (first.text, first.fault)) == ((found[0].text, found[0].fault) if found else None)


def test_a_huge_repeat_count_is_not_expanded():
    assert numbers.nth(b"999999999*0.5 7", 1_000_000_000).value == 7


@pytest.mark.parametrize(
    ("texts", "bounds"),
    [
        ("41.27", [0.005]),
        ("9.99 10.01", [0.005, 0.005]),
        ("0.1235E+03 0.1000D-01 0.1234-101", [0.05, 5e-6, 5e-106]),
        ("7.50 7.53751", [0.005, 5e-6]),
        ("42", [0.5]),
        ("0.30000000000000004", [0]),
        ("0.0000E+00", [0]),
        ("0.000", [0.0005]),
    ],
)
def test_rounding_is_half_a_unit_of_the_last_digit(texts, bounds):
    assert list(map(numbers.rounding, texts.encode().split())) == pytest.approx(bounds, rel=1e-12, abs=0)
