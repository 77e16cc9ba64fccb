"""Eleven inputs, of the four families that every peer has."""

import math

_FAMILIES = [
    lambda n: {"dist": "uniform", "min": n, "max": n + 2},
    lambda n: {"dist": "normal", "mean": n, "sd": 0.5},
    lambda n: {"dist": "triangular", "min": n, "mode": n + 1, "max": n + 4},
    lambda n: {"dist": "lognormal", "median": n, "sigma": 0.25},
]
INPUTS = {f"x{n}": _FAMILIES[n % 4](n) for n in range(11)}


def moments(table):
    """The mean and standard deviation."""
    match list(table.values()):
        case ["uniform", low, high]:
            return (low + high) / 2, (high - low) / math.sqrt(12)
        case ["normal", mean, sd]:
            return mean, sd
        case ["triangular", a, b, c]:
            return (a + b + c) / 3, math.sqrt((a * a + b * b + c * c - a * b - a * c - b * c) / 18)
        case ["lognormal", median, sigma]:
            mean = median * math.exp(sigma**2 / 2)
            return mean, mean * math.sqrt(math.expm1(sigma**2))


def build(**families):
    """Each input, made by the function that is given for its family, from its parameters in order."""
    return [families[family](*parameters) for family, *parameters in map(dict.values, INPUTS.values())]
