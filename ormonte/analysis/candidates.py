"""The families that `fit` tries. Each maps free numbers near zero, whatever the units, to a valid table."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ormonte.analysis.evidence import Evidence, normal_scores

Keys = dict[str, Any]


class UnsuitedError(Exception):
    """Why a family cannot describe this evidence."""


@dataclass(frozen=True)
class Candidate:
    free: tuple[str, ...]  # the keys that are fitted
    keys: Callable[[Sequence[float]], Keys]


def _place(evidence: Evidence, log: bool) -> tuple[float, float]:
    """A centre and a spread, of the values or of their logarithms."""
    if log and (evidence.span[0] <= 0 or (evidence.low or 0) < 0):
        raise UnsuitedError("takes only values above 0")
    line = normal_scores(evidence, log=log)
    if line is not None:
        return line.intercept, line.slope
    ends = [x for x in evidence.values.tolist() if x > 0 or not log]
    first, last = (math.log(x) if log else x for x in (ends[0], ends[-1]))
    return (first + last) / 2, (last - first) / 4 or 1.0


def _known(evidence: Evidence) -> Keys:
    return {key: bound for key, bound in (("min", evidence.low), ("max", evidence.high)) if bound is not None}


def _normal(evidence: Evidence) -> Candidate:
    centre, spread = _place(evidence, log=False)
    return Candidate(
        ("mean", "sd"),
        lambda t: {"mean": centre + spread * t[0], "sd": spread * math.exp(t[1]), **_known(evidence)},
    )


def _lognormal(evidence: Evidence) -> Candidate:
    centre, spread = _place(evidence, log=True)
    bounds = {key: bound for key, bound in _known(evidence).items() if bound}
    return Candidate(
        ("median", "sigma"),
        lambda t: {"median": math.exp(centre + spread * t[0]), "sigma": spread * math.exp(t[1]), **bounds},
    )


def _need_half_line(evidence: Evidence) -> None:
    if evidence.low or evidence.high is not None:
        raise UnsuitedError("cannot be given these bounds")


def _gamma(evidence: Evidence) -> Candidate:
    _need_half_line(evidence)
    centre, spread = _place(evidence, log=True)
    if spread < 1e-3:  # a shape above a million, where its density is mostly rounding error
        raise UnsuitedError("cannot be told from a normal this narrow")

    def keys(t: Sequence[float]) -> Keys:
        shape = math.exp(t[1]) * (1 / spread + 1 / spread**2)
        return {"shape": shape, "scale": math.exp(centre + spread * t[0]) / shape}

    return Candidate(("shape", "scale"), keys)


def _weibull(evidence: Evidence) -> Candidate:
    _need_half_line(evidence)
    centre, spread = _place(evidence, log=True)
    return Candidate(
        ("shape", "scale"),
        lambda t: {"shape": 1.2 / spread * math.exp(t[1]), "scale": math.exp(centre + spread * (0.4 + t[0]))},
    )


def _exponential(evidence: Evidence) -> Candidate:
    _need_half_line(evidence)
    if evidence.span[0] < 0 or (evidence.span[0] == 0 and evidence.data is None):
        raise UnsuitedError("takes only values above 0")
    typical = float(evidence.values[evidence.inside].mean())
    return Candidate(("mean",), lambda t: {"mean": typical * math.exp(t[0])})


def _beta(evidence: Evidence) -> Candidate:
    first, last = evidence.values[0], evidence.values[-1]
    bounds = {"min": 0.0, "max": 1.0} if 0 <= first <= last <= 1 else {}
    if not bounds and evidence.source == "histogram":
        bounds = {"min": float(first), "max": float(last)}
    bounds |= _known(evidence)
    if len(bounds) < 2:
        raise UnsuitedError("needs a known min and max")
    return Candidate(("a", "b"), lambda t: {"a": 2 * math.exp(t[0]), "b": 2 * math.exp(t[1]), **bounds})


def _bounded(evidence: Evidence, *, peaked: bool, log: bool = False) -> Candidate:
    """An end that is not known is fitted, beyond every value seen."""
    if log and evidence.low == 0:
        raise UnsuitedError("takes only values above 0")
    spread, known = _place(evidence, log)[1], _known(evidence)
    there: Callable[[float], float] = math.log if log else float
    back: Callable[[float], float] = math.exp if log else float
    first, last = map(there, evidence.span)
    free = tuple(key for key in ("min", "mode", "max") if key not in known and (peaked or key != "mode"))

    def keys(t: Sequence[float]) -> Keys:
        at = dict(zip(free, t, strict=True))
        low = known["min"] if "min" in known else back(first - spread * math.exp(at["min"]))
        high = known["max"] if "max" in known else back(last + spread * math.exp(at["max"]))
        if not peaked:
            return {"min": low, "max": high}
        mode = back(there(low) + (there(high) - there(low)) * (1 + math.sin(at["mode"])) / 2)
        return {"min": low, "mode": min(high, max(low, mode)), "max": high}

    return Candidate(free, keys)


# Among equal fits, the first here is ranked first.
CANDIDATES: dict[str, Callable[[Evidence], Candidate]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "uniform": partial(_bounded, peaked=False),
    "triangular": partial(_bounded, peaked=True),
    "pert": partial(_bounded, peaked=True),
    "gamma": _gamma,
    "weibull": _weibull,
    "exponential": _exponential,
    "beta": _beta,
    "loguniform": partial(_bounded, peaked=False, log=True),
    "logtriangular": partial(_bounded, peaked=True, log=True),
}
