"""Displays the steps of a derivation as typeset equations."""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from IPython.display import Math
from sympy.core.function import AppliedUndef


def show(steps: Mapping[Any, Any], *, rates: bool = False, terms_per_line: int = 6) -> Math:
    """One aligned equation for each left side, which is LaTeX or sympy. `rates` puts d/dt before it."""
    lines = []
    for left, right in steps.items():
        name = left if isinstance(left, str) else sp.latex(left)
        terms = [sp.latex(term) for term in _with_primes(sp.sympify(right)).as_ordered_terms()]
        signed = [terms[0], *(term if term.startswith("-") else f"+ {term}" for term in terms[1:])]
        rows = [" ".join(signed[k : k + terms_per_line]) for k in range(0, len(signed), terms_per_line)]
        lines.append((r"\tfrac{d}{dt}" if rates else "") + f"{name} &= " + r" \\ &\quad ".join(rows))
    return Math(r"\begin{aligned}" + r" \\[4pt] ".join(lines) + r"\end{aligned}")


def _with_primes(expression: sp.Expr) -> sp.Expr:
    """Derivatives of functions of one variable as f', f'', and so on."""
    primed = {
        term: sp.Symbol("{" + term.expr.name + "'" * term.derivative_count + f"({term.expr.args[0]})}}")
        for term in expression.atoms(sp.Derivative)
        if isinstance(term.expr, AppliedUndef) and len(term.expr.args) == 1
    }
    return expression.xreplace(primed)
