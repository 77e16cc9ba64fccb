"""The numbers along an axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker

from ormonte.report.wording import digits_apart, number


class _Numbers(ticker.Formatter):
    """Ticks written as the tables write numbers, with no offset or power of ten set apart in a corner."""

    def __init__(self, linear: bool) -> None:
        self._linear = linear

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(float(x))

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = [float(value) for value in values]
        if self._linear and len(ticks) > 1:
            ticks = [tick if abs(tick) > 1e-9 * abs(ticks[1] - ticks[0]) else 0.0 for tick in ticks]
        digits = max(digits_apart(ticks, 4) + 2, 6)
        texts = [number(tick, min(digits, 15)) for tick in ticks]
        if max(map(len, texts), default=0) > 7 and max(map(abs, ticks)) >= 1e6:
            short = [
                np.format_float_scientific(tick, min(digits, 15), trim="-") if tick else "0" for tick in ticks
            ]
            texts = min(texts, short, key=lambda group: max(map(len, group)))
        return [text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-") for text in texts]


def number_ticks(axis: Any) -> int:
    """Choose an axis's ticks, and give the length of the longest label."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high) - math.log10(low) if axis.get_scale() == "log" and low > 0 else 0
    formatter = _Numbers(axis.get_scale() == "linear")
    axis.set_major_formatter(formatter)
    if decades > 0.9:
        stride, digits = math.ceil(decades / 7), (1,) if decades > 2.4 else (1, 2, 5)
        powers = range(math.floor(math.log10(low) / stride) * stride, math.ceil(math.log10(high)) + 1, stride)
        ticks = (float(f"{digit}e{power}") for power in powers for digit in digits)
        axis.set_major_locator(ticker.FixedLocator([tick for tick in ticks if low <= tick <= high]))
    for count in (6, 4, 2):
        if decades <= 0.9:
            axis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))
        texts = formatter.format_ticks([tick for tick in axis.get_majorticklocs() if low <= tick <= high])
        longest = max(map(len, texts), default=1)
        if axis.axis_name == "y" or (longest + 1) * len(texts) < 52:
            break
    return longest
