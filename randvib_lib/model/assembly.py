"""From rates that hold loads to the parts of a system: filters become states, and gains are collected."""

import itertools
from collections.abc import Mapping
from typing import Any

import sympy as sp

from .loads import Filtered, Load, combination


def assemble(
    rates: Mapping[sp.Symbol, Any],
) -> tuple[list[sp.Symbol], list[sp.Expr], dict[Any, dict[sp.Symbol, sp.Expr]]]:
    """States (those of filters appended), their drift, and each source's gain on each state."""
    drift = dict.fromkeys(rates, sp.S.Zero)
    gains: dict[Load, dict[sp.Symbol, sp.Expr]] = {}
    outputs: dict[Load, Load] = {}
    taken = {str(state) for state in rates} | {s.name for rate in rates.values() for s in _symbols(rate)}
    fresh = (sp.Symbol(f"y{k}", real=True) for k in itertools.count(1) if f"y{k}" not in taken)

    def realise(load: Filtered) -> Load:
        lead, *lower = load.denominator
        inner = [next(fresh) for _ in lower]
        drift.update(zip(inner, [*inner[1:], sp.S.Zero], strict=True))
        highest = (load.source - sum(c * y for c, y in zip(reversed(lower), inner, strict=True))) / lead
        add(inner[-1], highest)
        pairs = zip(reversed(load.numerator), [*inner, highest], strict=False)
        return combination(sum(c * y for c, y in pairs))

    def add(state: sp.Symbol, rate: Any) -> None:
        parts = combination(rate)
        drift[state] += parts.offset
        for gain, source in parts.terms:
            if isinstance(source, Filtered):
                if source not in outputs:
                    outputs[source] = realise(source)
                add(state, outputs[source] * gain)
            else:
                column = gains.setdefault(source, {})
                column[state] = column.get(state, sp.S.Zero) + gain

    for state, rate in rates.items():
        add(state, rate)
    return list(drift), list(drift.values()), gains


def _symbols(rate: Any) -> set[sp.Symbol]:
    parts = combination(rate)
    return sp.Tuple(parts.offset, *(gain for gain, _ in parts.terms)).free_symbols
