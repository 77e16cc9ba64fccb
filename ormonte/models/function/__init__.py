"""A Python function as a model."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
import numbers
import operator
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from ormonte import schema
from ormonte.digest import digest, file_digest
from ormonte.errors import StudyError, at, listing
from ormonte.models.base import Context, Model, Outcome, Rows, Scope
from ormonte.models.function import source as python_source
from ormonte.models.function.watch import Files, watching
from ormonte.store.campaign import Failure


class _Options(schema.Keys, frozen=True, kw_only=True):
    outputs: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)] | str
    vectorized: bool = False
    files: tuple[str, ...] = ()
    units: dict[str, str] = {}
    timeout: Annotated[float, msgspec.Meta(gt=0)] | None = None
    retries: Annotated[int, msgspec.Meta(ge=0, le=100)] = 0


class _Keys(_Options, frozen=True, kw_only=True):
    python: str


class _BadReturnError(Exception):
    pass


class Function(Model):
    """A function whose parameter names are names of the study. It returns a number, a tuple or a dict.

    ``function`` is a callable or ``"file.py:function"``. With ``vectorized``, it gets and returns arrays.
    ``files`` lists data that it needs, so that a change in them starts a new campaign and they reach Dask workers.
    """

    kind = "python"
    watched = True

    def __init__(
        self,
        function: Callable[..., Any] | str,
        outputs: Sequence[str] | str,
        *,
        vectorized: bool = False,
        files: Sequence[str | Path] = (),
        units: Mapping[str, str] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        name: str = "",
        base: str | Path = ".",
    ) -> None:
        given = {"outputs": outputs, "vectorized": vectorized, "files": files, "units": units or {}}
        keys = schema.convert({**given, "timeout": timeout, "retries": retries}, _Options)
        self.writes = (keys.outputs,) if isinstance(keys.outputs, str) else keys.outputs
        self.units, self.timeout, self.retries = keys.units, keys.timeout, keys.retries
        self.vectorized = keys.vectorized
        self._base = Path(base).absolute()
        self._files = [self._base / file for file in keys.files]
        self._source: tuple[Path, str] | None = None
        self._digests: dict[str, str] = {}
        self._prepared, self._shared = 0.0, ""
        if isinstance(function, str):
            file, _, attribute = (part.strip() for part in function.rpartition(":"))
            if not file:
                raise StudyError(f'python: write "file.py:function", not "{function}"')
            self._source = (self._base / file, attribute)
            with at("python"):
                self._load()
        elif callable(function):
            self._function = function
        else:
            raise StudyError(f'a Function needs a callable or "file.py:function", not {function!r}')
        self.name = name or getattr(self._function, "__name__", "").strip("<>")
        self.isolated = self._source is not None or timeout is not None
        self._parameters = self._signature()
        self.reads = tuple(item.name for item in self._parameters if item.default is item.empty)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], base: Path) -> Self:
        keys = msgspec.structs.asdict(schema.convert(table, _Keys))
        return cls(keys.pop("python"), **keys, base=base)

    def _load(self) -> None:
        assert self._source
        self._function, self._imports = python_source.load(*self._source)
        self._loaded = python_source.digests(self._imports, self._base)

    def _signature(self) -> list[inspect.Parameter]:
        try:
            parameters = list(inspect.signature(self._function).parameters.values())
        except (TypeError, ValueError):
            raise StudyError(
                f"{self.name} has no named parameters; call it from a function that has"
            ) from None
        named = [item for item in parameters if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)]
        if parameters and not named:
            raise StudyError(f"{self.name} takes only *args or **kwargs; name each input as a parameter")
        return named

    def link(self, scope: Scope) -> Model:
        linked = copy.copy(self)
        offered = set(scope.names).difference(self.writes)
        linked.reads = tuple(p.name for p in self._parameters if p.default is p.empty or p.name in offered)
        return linked

    def prepare(self) -> None:
        if self._source and python_source.digests(self._imports, self._base) != self._loaded:
            self._load()
            if [item.name for item in self._signature()] != [item.name for item in self._parameters]:
                raise StudyError(f"the parameters of {self.name} have changed; load the study again")
        self._prepared = time.time()
        with at("files"):
            self._digests = python_source.digests(self._files, self._base)

    def provenance(self) -> dict[str, str]:
        return {**(self._loaded if self._source else {}), **self._digests}

    def fingerprint(self) -> str:
        if self._source:
            code = self._source[1]
        else:
            from ormonte.models.function.hashing import identity

            code = identity(self._function)
        return digest(self.kind, code, self.provenance(), self.reads, self.writes, self.vectorized)

    def assets(self) -> list[Path]:
        return [*(self._imports if self._source else ()), *self._files]

    def relocated(self, mapping: Mapping[Path, Path]) -> Self:
        moved = object.__new__(type(self))
        vars(moved).update(vars(self), _files=[mapping.get(file, file) for file in self._files])
        if self._source:
            moved._source = (mapping.get(self._source[0], self._source[0]), self._source[1])
            moved._imports = [mapping.get(file, file) for file in self._imports]
        return moved

    def __copy__(self) -> Self:
        return self.relocated({})

    def __getstate__(self) -> dict[str, Any]:
        """A function from a file travels as the file's name, and is loaded where it is to run."""
        if not self._source:
            return vars(self)
        return {key: item for key, item in vars(self).items() if key not in ("_function", "_parameters")}

    def start(self) -> None:
        if self._source and "_function" not in vars(self):
            self._load()
            self._parameters = self._signature()

    def _positional(self) -> Callable[..., Any]:
        """The function, taking just what it reads, in that order."""
        function, names = self._function, self.reads
        leading = self._parameters[: len(names)]
        if tuple(item.name for item in leading if item.kind != item.KEYWORD_ONLY) == names:
            return function
        return lambda *values: function(**dict(zip(names, values, strict=True)))

    def run(self, rows: Rows, context: Context) -> Outcome:
        self.start()
        outcome = Outcome({})
        table = np.full((len(self.writes), len(rows)), np.nan)
        with contextlib.ExitStack() as stack:
            files = Files()
            if self._source:
                stack.enter_context(python_source.beside(self._source[0]))
            if context.results or self._source:
                files = stack.enter_context(watching())
            if self.vectorized:
                context.cursor[0] = -1
                self._run_arrays(rows, 0, table, outcome)
            else:
                self._run_rows(rows, context, table, outcome)
        outcome.values = dict(zip(self.writes, table, strict=True))
        self._note_files(files, outcome)
        return outcome

    def _note_files(self, files: Files, outcome: Outcome) -> None:
        """Report the files near the study that the calls read and that were there before, and those they wrote."""
        known = self.assets()
        for path in map(Path, sorted(files.read | files.written)):
            if not path.is_relative_to(self._base) or any(path.is_relative_to(item) for item in known):
                continue
            name = path.relative_to(self._base).as_posix()
            if str(path) in files.written:
                if str(path) in files.read and self.isolated and python_source.is_own(path):
                    self._shared = self._shared or name
            elif python_source.is_own(path):
                with contextlib.suppress(OSError, StudyError):
                    if (changed := path.stat().st_ctime) < self._prepared:
                        outcome.observed[name] = _digest(path, changed)
        if self._shared:
            outcome.warnings.append(
                f"it writes {self._shared} and reads it back, in a folder that all workers share, so runs may "
                "get each other's values; use a temporary folder, or --jobs 1"
            )

    def unchanged(self, observed: Mapping[str, str]) -> bool:
        paths = {self._base / name: content for name, content in observed.items()}
        return all(path.is_file() and _digest(path, path.stat().st_ctime) == paths[path] for path in paths)

    def _run_rows(self, rows: Rows, context: Context, table: np.ndarray, outcome: Outcome) -> None:
        function, cursor, deadline, clock = (
            self._positional(),
            context.cursor,
            context.deadline,
            time.monotonic,
        )
        single = len(self.writes) == 1
        ready, pick = (float if single else tuple), operator.itemgetter(*self.writes)
        also, wanted = (np.float64 if single else tuple), set(self.writes)
        blank = np.nan if single else (np.nan,) * len(self.writes)
        results: list[Any] = []
        columns = [rows[name].tolist() for name in self.reads]
        for cursor[0], arguments in enumerate(zip(*columns, strict=True) if columns else [()] * len(rows)):
            try:
                result = function(*arguments)
                if type(result) is not ready:  # taken apart at once: the function may reuse its container
                    whole = type(result) is dict and result.keys() >= wanted
                    result = (
                        pick(result) if whole else result if type(result) is also else self._parts(result)
                    )
            except (Exception, SystemExit) as error:
                outcome.failures[len(results)], result = _failure(error), blank
            results.append(result)
            if clock() > deadline:
                break
        outcome.done = len(results)
        for row, result in enumerate(results) if context.trace else ():
            self._note_precision((result,) if single else result, row, len(rows), outcome)
        with contextlib.suppress(ValueError):
            block = np.array(results)
            if block.dtype.kind in "fiub" and block.shape[1:] == (() if single else (len(self.writes),)):
                table[:, : len(results)] = block.T
                return
        for row, result in enumerate(results):
            try:
                parts = self._parts(result)
                table[:, row] = self._numbers((parts,) if single else parts, ())
            except _BadReturnError as error:
                outcome.failures[row] = _failure(error)

    def _note_precision(self, parts: Sequence[Any], where: int | slice, count: int, outcome: Outcome) -> None:
        """A result in single or half precision is known to half its last bit."""
        for name, part in zip(self.writes, parts, strict=False):
            if isinstance(part, np.ndarray | np.generic) and part.dtype in (np.float32, np.float16):
                outcome.rounding.setdefault(name, np.zeros(count))[where] = abs(np.spacing(part)) / 2

    def _run_arrays(self, rows: Rows, start: int, table: np.ndarray, outcome: Outcome) -> None:
        """Call on all rows at once. If that raises, halve the rows until the bad ones stand alone."""
        arguments = [
            rows.constants[name] if name in rows.constants else rows[name].copy() for name in self.reads
        ]
        try:
            with np.errstate(all="ignore"):
                parts = self._parts(self._positional()(*arguments), copied=False)
            parts = (parts,) if len(self.writes) == 1 else parts
            varied = (
                any((rows[name] != rows[name][0]).any() for name in self.reads) if _scalar(parts) else False
            )
            for place, column in enumerate(self._numbers(parts, (len(rows),))):
                table[place, start : start + len(rows)] = column
                self._note_precision(
                    (None,) * place + (column,), slice(start, start + len(rows)), table.shape[1], outcome
                )
                if column.dtype.kind == "i" and abs(column).max() > 2**53:
                    outcome.warnings.append(
                        "it returned huge integers, which NumPy lets overflow; compute in floats"
                    )
            if varied:
                outcome.warnings.append(
                    "it is vectorized but returned one number for many different rows, which all got that "
                    "number; a sum, mean or max over the rows would do that"
                )
        except (Exception, SystemExit) as error:
            if len(rows) == 1 or isinstance(error, _BadReturnError):
                outcome.failures.update(dict.fromkeys(range(start, start + len(rows)), _failure(error)))
                return
            half = len(rows) // 2
            failed = len(outcome.failures)
            self._run_arrays(rows.take(slice(half)), start, table, outcome)
            self._run_arrays(rows.take(slice(half, None)), start + half, table, outcome)
            if len(outcome.failures) == failed:
                outcome.warnings.append(
                    f"it raised {type(error).__name__} on many rows at once but not on fewer, which is slow; "
                    "set vectorized = false if it cannot take arrays"
                )

    def _parts(self, result: Any, copied: bool = True) -> Any:
        """The returned value as a tuple in the order of the outputs, or bare if there is one output."""
        count = len(self.writes)
        if hasattr(result, "_asdict") and set(self.writes) <= set(result._fields):
            result = result._asdict()
        if hasattr(result, "keys") and not (count == 1 and not copied and np.ndim(result) == 1):
            missing = [name for name in self.writes if name not in result]
            if missing:
                raise _BadReturnError(f"it returned no {listing(missing)}, only {listing(result.keys())}")
            parts = tuple(result[name] for name in self.writes)
        elif isinstance(result, tuple) or (isinstance(result, list | np.ndarray) and np.iterable(result)):
            whole = count == 1 and not copied and not isinstance(result, tuple)
            if not copied and not whole and isinstance(result, np.ndarray):
                raise _BadReturnError(
                    "it returned one array; return a tuple or a dict of arrays, one per output"
                )
            parts = (result,) if whole else tuple(result)
        else:
            parts = (result,)
        if len(parts) != count:
            raise _BadReturnError(
                f"it returned {len(parts)} value(s) for {count} output(s): {listing(self.writes)}"
            )
        return parts[0] if count == 1 else parts

    def _numbers(self, parts: Sequence[Any], shape: tuple[int, ...]) -> list[np.ndarray]:
        columns = []
        for name, part in zip(self.writes, parts, strict=True):
            try:
                real = isinstance(part, numbers.Real)
                column = np.asarray(
                    float(part) if real else np.ma.filled(part, np.nan) if np.ma.isMA(part) else part
                )
            except (ValueError, TypeError, OverflowError):
                column = np.array(None)
            if column.dtype.kind not in "fiub":
                raise _BadReturnError(f"it returned a {type(part).__name__} for {name}, not a real number")
            if column.shape not in ((), shape):
                wanted = "one value per row" if shape else "one number"
                raise _BadReturnError(f"it returned an array of another shape for {name}, not {wanted}")
            columns.append(column)
        return columns


@functools.lru_cache(256)
def _digest(path: Path, changed: float) -> str:
    return file_digest(path)


def _scalar(parts: Sequence[Any]) -> bool:
    return any(isinstance(part, np.generic) for part in parts)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, _BadReturnError):
        return Failure(str(error))
    detail = f"{python_source.explain(error)}\n{python_source.where(error)}"
    return Failure(f"it raised {type(error).__name__}", detail.strip())
