"""Ormonte drives simulation codes, to say which inputs matter and how far off an answer may be.

The public names are listed in ``__init__.pyi``, where editors see them too. Each is imported when first used, so
that the command line starts quickly.
"""

import importlib
import os

with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOME = {words[3]: words[1] for words in map(str.split, _stub) if words[:1] == ["from"]}

__all__ = list(_HOME)


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'ormonte' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
