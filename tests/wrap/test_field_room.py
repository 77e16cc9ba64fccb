"""Random card layouts: a measured field must be the one in the FORMAT that gfortran reads it with."""

import random
import subprocess

import pytest
from support import needs

from ormonte.wrap.fields import Gauge, edited, nudges, plain_field
from ormonte.wrap.places import Spot

ECHO = """
character(80) form, card
double precision x(3)
do
  read (*, '(A)', end=9) form, card
  read (card, form, iostat=i) x
  print *, i, x
  flush (6)
end do
9 end
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("echo")
    (folder / "echo.f90").write_text(ECHO)
    subprocess.run(["gfortran", "echo.f90", "-o", "echo"], cwd=folder, check=True)
    with subprocess.Popen(
        [folder / "echo"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as program:

        def run(decks, valid=False):
            program.stdin.write(decks["deck"])
            status, *values = program.stdout.readline().split()
            return None if int(status) else dict(zip("abc", map(float, values), strict=True))

        yield run


@needs("gfortran")
def test_a_field_never_leaves_its_columns_and_nearly_always_fills_them(read):
    rng, filled, cases = random.Random(1), 0, 300
    for _ in range(cases):
        card, items, wanted = "", [], []
        for name in "abc":
            skip, width = rng.choice([0, 0, 0, 3]), rng.randint(8, 20)
            text = rng.choice(
                ["6.", "200.", "0.07", ".5", "-1.25", "0.", "1.E-10", "2.5D+3", "1.0", "-0.01", "12.345"]
            )
            lead = rng.choice([0, width - len(text), rng.randint(0, width - len(text))])
            at = len(card) + skip
            spot = Spot(
                "deck", 1, at + lead, at + lead + len(text), text.encode(), float(text.replace("D", "E"))
            )
            card += " " * (skip + lead) + text.ljust(width - lead)
            items += [f"{skip}X"] * bool(skip) + [f"F{width}.{rng.randint(0, 3)}"]
            wanted += [(plain_field(name, spot), at, at + width)] * (name == "b" or rng.random() < 0.6)
        decks = {"deck": [f"({','.join(items)})\n".encode(), card.rstrip().encode() + b"\n"]}
        gauge, fields = Gauge(decks, read, read(edited(decks, []))), []
        for field, _, _ in wanted:
            text, value = next(nudges(field.spot))
            fields.append(
                gauge.measure(field, fields[-1].end if fields else 0, (value, gauge.gives(field, text)))
            )
        found = [(field.start, field.end, field.free) for field in gauge.together(fields)]
        for (start, end, free), (_, first, last) in zip(found, wanted, strict=True):
            assert first <= start and end <= last, decks
            assert not free or (start + 20 <= last and len(card.rstrip()) == end), decks
        filled += found == [(first, last, "") for _, first, last in wanted]
    assert filled > 0.9 * cases


@needs("gfortran")
@pytest.mark.parametrize("decimals", [0, 1, 2, 3])
@pytest.mark.parametrize("text", [".80", "0.8", ".25", "6.", "12.", "-.5", ".07"])
def test_a_field_too_narrow_for_an_exponent_is_measured_too(read, text, decimals):
    for lead in range(6 - len(text)):
        card = f"   1.   {' ' * lead + text:<5}   2."
        decks = {"deck": [f"(F8.0,F5.{decimals},F5.0)\n".encode(), card.encode() + b"\n"]}
        spot = Spot("deck", 1, 8 + lead, 8 + lead + len(text), text.encode(), float(text))
        field, gauge = plain_field("b", spot), Gauge(decks, read, read(edited(decks, [])))
        other, value = next(nudges(spot))
        field = gauge.measure(field, 0, (value, gauge.gives(field, other)))
        assert field.start == 8 and field.end <= 13
        assert field.end == 13 or (text.endswith(".") and not decimals)  # there a lost point changes nothing
