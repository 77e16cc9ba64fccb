"""The parameters file that Dakota gives an analysis driver, and the results file that it reads back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from ormonte.decks import numbers
from ormonte.decks.faults import RunError
from ormonte.decks.fields import Format
from ormonte.decks.listing import Found, Listing
from ormonte.decks.outputs import usable
from ormonte.decks.template import RUN_NUMBER, Field, Template
from ormonte.errors import StudyError
from ormonte.schema import Keys

Names = Annotated[list[str], msgspec.Meta(min_length=1)]

_VALUE = Format("dakota", "C", 23, 15)
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_WORD = re.compile(rb"\[|[^\s\[]+")


class Dakota(Keys, frozen=True, kw_only=True):
    """The keys of a command model's ``dakota`` table."""

    variables: Names
    responses: Names
    format: Literal["standard", "aprepro"] = "standard"
    parameters_file: str = "params.in"
    results_file: str = "results.out"
    analysis_components: list[str] = []

    def template(self, driver: str) -> Template:
        """The parameters file, asking for the value of each response and for no derivative."""
        for key in ("variables", "responses"):
            names = getattr(self, key)
            if len(set(names)) < len(names) or not all(len(name.split()) == 1 for name in names):
                raise StudyError(f"{key}: each name must be one word, and be given once")
        aprepro = self.format == "aprepro"
        quote = '"' * aprepro
        entries: list[tuple[str, int | str | Field]] = [("variables", len(self.variables))]
        entries += [(name, Field(name, _VALUE, line, quote)) for line, name in enumerate(self.variables, 2)]
        entries += [("functions", len(self.responses))]
        entries += [(f"ASV_{place}:{name}", 1) for place, name in enumerate(self.responses, 1)]
        entries += [("derivative_variables", len(self.variables))]
        entries += [(f"DVV_{place}:{name}", place) for place, name in enumerate(self.variables, 1)]
        entries += [("analysis_components", len(self.analysis_components))]
        entries += [
            (f"AC_{at}:{driver}", quote + text + quote) for at, text in enumerate(self.analysis_components, 1)
        ]
        entries += [("eval_id", Field(RUN_NUMBER, _VALUE, len(entries) + 1)), ("metadata", 0)]
        pieces: list[str | Field] = []
        for tag, value in entries:
            shown = value if isinstance(value, Field) else str(value).rjust(_VALUE.width)
            if aprepro:
                own = isinstance(value, Field) and value.name != RUN_NUMBER
                pieces += [
                    " " * 20,
                    f"{{ {tag if own else _APREPRO_TAGS.get(tag, tag):<15} = ",
                    shown,
                    " }\n",
                ]
            else:
                pieces += [" " * 20, shown, f" {tag}\n"]
        return Template(pieces, self.parameters_file)

    def reader(self, file: str) -> Results:
        return Results(file, self.responses)


class Results:
    """Reads a results file: a value per response, in order, each with or without a label."""

    def __init__(self, file: str, names: Sequence[str]) -> None:
        self.file, self.names = file, list(names)

    def read(self, listing: Listing) -> dict[str, Found]:
        values: list[tuple[numbers.Number, int]] = []
        labels: dict[str, int] = {}
        labelled = True
        for word in _WORD.finditer(listing.whole()):
            if word[0] == b"[" or len(values) > len(self.names):
                break  # gradients and Hessians, which were not asked for
            text = word[0].decode("latin-1")
            number = None if text in self.names else numbers.parse(word[0])
            if number is not None:
                values.append((number, word.start()))
                labelled = False
            elif text.lower().startswith("fail") and (labelled or text.lower() == "fail"):
                raise RunError("the driver reported a failure", listing.quote(listing.place_of(word.start())))
            elif labelled:
                place = listing.place_of(word.start())
                raise RunError(f"{self.file} has a word where a number should be", listing.quote(place))
            else:
                labels[text], labelled = len(values) - 1, True
        if len(values) != len(self.names):
            amount = "fewer" if len(values) < len(self.names) else "more"
            raise RunError(f"{self.file} has {amount} values than there are responses", listing.tail())
        if set(labels) == set(self.names):
            order = [labels[name] for name in self.names]
        else:
            order = list(range(len(self.names)))
            if any(labels.get(name, index) != index for index, name in enumerate(self.names)):
                raise RunError(
                    f"{self.file} labels its values in another order than responses", listing.tail()
                )
        return {
            name: usable(name, values[index][0], listing, listing.place_of(values[index][1]), "")
            for name, index in zip(self.names, order, strict=True)
        }
