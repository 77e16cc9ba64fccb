"""A mode's command, whose flags come from the fields of its ``Settings``."""

from __future__ import annotations

import inspect
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ormonte import modes, schema
from ormonte.api import load
from ormonte.cli import options, output
from ormonte.errors import StudyError

_PATHS = ("table", "cases", "save")  # relative to the study in its file, but to the current folder as flags
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and notes inside an annotation's unions and ``Annotated``."""
    if typing.get_origin(annotation) in (Annotated, typing.Union, types.UnionType):
        for inner in typing.get_args(annotation):
            yield from _leaves(inner)
    else:
        yield annotation


def _flag(field: msgspec.structs.FieldInfo) -> Any:
    """A field's Typer annotation, or None if it is not a flag."""
    leaves = list(_leaves(field.type))
    notes = [leaf for leaf in leaves if isinstance(leaf, msgspec.Meta) and (leaf.extra or {}).get("flag")]
    if not notes:
        return None
    text, metavar = notes[0].description or "", None
    lists = [leaf for leaf in leaves if typing.get_origin(leaf) in (list, tuple)]
    choices = [
        str(c) for leaf in leaves if typing.get_origin(leaf) is typing.Literal for c in typing.get_args(leaf)
    ]
    kind: Any = next((plain for plain in (str, float, int, bool) if plain in leaves), str)
    if lists:
        kind, metavar = list[str], "A,B,..."
    elif choices:
        kind, metavar = str, field.name.upper()
        text += "" if all(choice in text for choice in choices) else f" One of: {', '.join(choices)}."
    if (
        isinstance(field.default, str | int | float)
        and not isinstance(field.default, bool)
        and field.default != ""
    ):
        text += f"  [default: {field.default}]"
    return Annotated[kind | None, typer.Option(help=text, metavar=metavar, show_default=False)]


def _typed(field: msgspec.structs.FieldInfo, value: Any) -> Any:
    """A flag's value as the study's table would hold it."""
    if field.name in _PATHS and isinstance(value, str):
        return str(Path(value).absolute())
    if not isinstance(value, list | str):
        return value
    leaves = list(_leaves(field.type))
    if isinstance(value, str):
        return _number(value) if float in leaves or int in leaves else value
    inner = [
        item
        for leaf in leaves
        if typing.get_origin(leaf) in (list, tuple)
        for item in _leaves(leaf.__args__[0])
    ]
    words = [word.strip() for text in value for word in text.split(",") if word.strip()]
    return [_number(word) for word in words] if float in inner or int in inner else words


def _number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def with_flags(function: Callable[..., None], flags: Mapping[str, Any]) -> Callable[..., None]:
    """Give a function of ``(study, **given)`` the signature that Typer reads: these flags, then the shared ones."""
    arguments: dict[str, tuple[Any, Any]] = {"study": (options.StudyFile, inspect.Parameter.empty)}
    arguments |= {name: (annotation, None) for name, annotation in flags.items()} | options.SHARED
    function.__annotations__ = {name: annotation for name, (annotation, _) in arguments.items()}
    function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
            for name, (annotation, default) in arguments.items()
        ]
    )
    return function


def command_for(mode: str) -> Callable[..., None]:
    module = modes.module(mode)
    fields = {field.name: field for field in msgspec.structs.fields(module.Settings)}
    flags = {name: annotation for name, field in fields.items() if (annotation := _flag(field))}
    for name, kind in (
        ("seed", options.Seed),
        ("runs", options.Runs),
    ):  # every mode takes them, for scripts' sake
        flags.setdefault(name, kind if name in fields else Annotated[int | None, typer.Option(hidden=True)])

    def command(study: Path, **given: Any) -> None:
        as_json, shared = given.pop("json"), options.run_options(study, given)
        chosen = {name: value for name, value in given.items() if name in fields and value not in (None, [])}
        settings = {fields[name].encode_name: _typed(fields[name], value) for name, value in chosen.items()}
        result = _without_study(module, study, settings) or load(study).run_mode(mode, **settings, **shared)
        if as_json:
            output.emit_json(result.to_dict())
        else:
            output.show(result)

    return with_flags(command, flags)


def _without_study(module: types.ModuleType, path: Path, settings: dict[str, Any]) -> Any:
    """The result of a mode that can work on a table or a results folder alone, if it was given one."""
    from ormonte.store import folder, format

    if path.suffix.lower() in _TABLE_SUFFIXES and hasattr(module, "from_table"):
        return module.from_table(path, schema.convert(settings, module.Settings))
    if not (path / format.FILE).is_file():
        return None
    if not hasattr(module, "from_folder"):
        raise StudyError(f"{path} is a results folder; give the study file, with --out {path}")
    with folder.Folder(path) as opened:
        return module.from_folder(opened, schema.convert(settings, module.Settings))
