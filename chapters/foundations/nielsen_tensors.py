"""Nielsen's tensor notation, so that his printed equations can be typed as they stand."""

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

import randvib_lib as rv


def braces(kind: str, *sizes: int) -> sp.Expr:
    """{a_ij a_klm ...}_s: the average over the distinct ways to deal the indices to factors of these sizes.

    Every index is a variable of its own, which is the most general case.
    """
    count = sum(sizes)
    deals = [
        deal for deal in multiset_partitions(count, len(sizes)) if sorted(map(len, deal)) == sorted(sizes)
    ]
    products = (
        sp.Mul(*(rv.symbolic.statistic(kind, [int(i in hand) for i in range(count)]) for hand in deal))
        for deal in deals
    )
    return sp.Add(*products) / len(deals)
