"""Nested dissection of a planar mesh, with all blocks of one size eliminated together.

Neighbouring cells meet in one line of nodes. So a block of cells sees the rest of the mesh only through the
ring of nodes around it, and two blocks are joined by eliminating the line between them. Congruent blocks
make stacks of dense matrices, and a solve with those is several times quicker than SuperLU's.

Nodes are numbered on a grid with one idle line before the first of each axis, which closes every ring.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...model.validation import Array
from .mesh import Mesh

Indices = NDArray[np.intp]
Size = tuple[int, int]


class Blocks(NamedTuple):
    """Congruent blocks. The nodes `inner`, to be eliminated, and `ring` count from each block's corner.

    Each of the two `halves` is a size, its place in the stack of that size, and the offset of its corner.
    """

    corners: Indices
    inner: Indices
    ring: Indices
    halves: list[tuple[Size, slice, int]]


def dissection_solver(matrix: Any, mesh: Mesh, single: bool = False) -> Callable[[Array], Array]:
    """A function that applies the inverse of a sparse `matrix` on the nodes of `mesh`.

    A solve is bound by memory, so it is quicker if real factors are stored in `single` precision.
    """
    padded, dtype = (mesh.shape[0] + 1, mesh.shape[1] + 1), matrix.dtype
    stored = np.float32 if single else dtype
    plan = _plan((mesh.axes[0].cells, mesh.axes[1].cells), mesh.degree + 1)
    complements: dict[Size, Array] = {}
    eliminations, substitutions = [], []
    for size, blocks in reversed(plan.items()):
        front = _joined(blocks, plan, complements) if blocks.halves else _cells(matrix, mesh, blocks)
        # Fresh memory costs more than the arithmetic, so what no later block can need is freed.
        complements = {half: kept for half, kept in complements.items() if 2 * sum(half) >= sum(size)}
        corners, inner, ring, _ = blocks
        cut = inner.size
        inverse, forth = np.linalg.inv(front[:, :cut, :cut]), front[:, cut:, :cut]
        back = inverse @ front[:, :cut, cut:]
        complements[size] = through = forth @ back
        np.subtract(front[:, cut:, cut:], through, out=through)
        inverse, forth, back = (np.ascontiguousarray(part, stored) for part in (inverse, forth, back))
        eliminations += [(inverse, corners, inner, inner, True), (forth, corners, inner, ring, False)]
        substitutions.append((back, corners, ring, inner, False))
    # What is left is the ring of the whole mesh, less the idle lines.
    real = (ring > padded[1]) & (ring % padded[1] > 0)
    inverse = np.linalg.inv(through[0][np.ix_(real, real)]).astype(stored)
    last = inverse[None], corners, ring[real], ring[real], True
    steps = [*eliminations, last, *reversed(substitutions)]

    def solve(right: Array) -> Array:
        grid = np.zeros(padded, dtype)
        grid[1:, 1:] = right.reshape(mesh.shape)
        values = grid.ravel()
        for step in steps:
            _apply(values, *step)
        return grid[1:, 1:].ravel()

    return solve


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _apply(
    values: Array, matrices: Array, corners: Indices, sources: Indices, targets: Indices, replace: bool
) -> None:
    """Take each block's matrix times its sources from its targets, or let it `replace` them.

    BLAS reads such small matrices at half the speed.
    """
    taken = np.empty(sources.size, values.dtype)
    for block, corner in enumerate(corners):
        for j in range(sources.size):
            taken[j] = values[corner + sources[j]]
        for i in range(targets.size):
            total = values.dtype.type(0)
            for j in range(sources.size):
                total += matrices[block, i, j] * taken[j]
            values[corner + targets[i]] = total if replace else values[corner + targets[i]] - total


def _plan(cells: Size, count: int) -> dict[Size, Blocks]:
    """The blocks of every size, from the whole mesh down to the cell of `count` by `count` nodes."""
    strides = cells[1] * count + 1, 1
    waiting, plan = {cells: [0]}, {}
    while waiting:
        size = max(waiting, key=sum)
        corners, halves = np.array(waiting.pop(size)), []
        nodes = np.add.outer(
            *(step * np.arange(n * count + 1) for n, step in zip(size, strides, strict=True))
        )
        ring = np.concatenate([nodes[0, :-1], nodes[:-1, -1], nodes[-1, :0:-1], nodes[:0:-1, 0]])
        inner = nodes[1:-1, 1:-1].ravel()
        if size != (1, 1):
            axis = int(size[1] > size[0])
            cut = size[axis] // 2
            inner = nodes.take(cut * count, axis)[1:-1]
            for length, offset in (cut, 0), (size[axis] - cut, cut * count * strides[axis]):
                half = (size[0], length) if axis else (length, size[1])
                stack = waiting.setdefault(half, [])
                halves.append((half, slice(len(stack), len(stack) + corners.size), offset))
                stack.extend(corners + offset)
        plan[size] = Blocks(corners, inner, ring, halves)
    return plan


def _places(blocks: Blocks) -> Indices:
    """For each node of a block, its row in the block's matrix: the inner nodes first, and then the ring."""
    nodes = np.append(blocks.inner, blocks.ring)
    places = np.full(nodes.max() + 1, np.iinfo(np.intp).max)
    places[nodes] = np.arange(nodes.size)
    return places


def _cells(matrix: Any, mesh: Mesh, cells: Blocks) -> Array:
    """The matrix as a sum of dense ones, each on a cell and its ring."""
    count, stride = mesh.degree + 1, mesh.shape[1] + 1
    first, second = np.divmod(np.arange(mesh.size), mesh.shape[1])
    node, entries = (first + 1) * stride + second + 1, matrix.tocoo()
    rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
    # An entry that joins two cells belongs to the later one, whose ring holds the other node.
    corner = sum(
        np.maximum(start[rows], start[columns])
        for start in (first // count * count * stride, second // count * count)
    )
    number, places = np.zeros(node[-1], np.intp), _places(cells)
    number[cells.corners] = np.arange(cells.corners.size)
    fronts = np.zeros((cells.corners.size, (count + 1) ** 2, (count + 1) ** 2), matrix.dtype)
    fronts[number[corner], places[node[rows] - corner], places[node[columns] - corner]] = entries.data
    return fronts


def _joined(blocks: Blocks, plan: dict[Size, Blocks], complements: dict[Size, Array]) -> Array:
    """The sum of what the two halves leave on their rings."""
    places, size = _places(blocks), blocks.inner.size + blocks.ring.size
    fronts = np.zeros((blocks.corners.size, size, size), complements[blocks.halves[0][0]].dtype)
    for half, stack, offset in blocks.halves:
        runs = _runs(places[plan[half].ring + offset])
        for (rows, to_rows), (columns, to_columns) in product(runs, runs):
            fronts[:, to_rows, to_columns] += complements[half][stack, rows, columns]
    return fronts


def _runs(places: Indices) -> list[tuple[slice, slice]]:
    """Stretches of `places` that rise or fall by one, with their values: slices copy faster than indices."""
    runs = []
    for start, stop in pairwise([0, *(np.flatnonzero(np.abs(np.diff(places)) != 1) + 1), places.size]):
        first, last = places[start], places[stop - 1]
        step = 1 if last >= first else -1
        runs.append((slice(start, stop), slice(first, last + step if last + step >= 0 else None, step)))
    return runs
