"""Ormonte drives simulation codes, to say which inputs matter and how far off an answer may be.

Names are imported when first used, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import Any

from ormonte._version import __version__

_HOMES = {
    "api": "Study load load_campaign write_report",
    "errors": "OrmonteError StudyError NoResultError StoreError",
    "study.inputs": "Input",
    "store.campaign": "Campaign",
    "modes.result": "Result",
    "distributions": "Distribution Constant Uniform LogUniform Integer Triangular LogTriangular Pert Trapezoidal "
    "Normal LogNormal Beta Gamma Weibull Exponential Histogram Discrete "
    "ExpertTriangle ExpertQuasiTriangle ExpertClasses ExpertNormal ExpertKnown",
    "distributions.empirical": "Empirical",
    "models.formulas": "Formulas",
    "models.function": "Function",
    "models.command": "Command",
    "models.library": "Library",
    "models.adapter": "Adapter",
    "models.curve": "Curve",
    "models.table": "LookupTable",
    "models.surface": "Surface",
    "models.graph": "Graph",
    "models.scenarios": "Scenarios",
    "formats.export": "export",
}
_HOME = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = ["__version__", *_HOME]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'ormonte' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
