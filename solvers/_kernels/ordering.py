"""The approximate minimum degree ordering of Amestoy, Davis and Duff, which can be paused.

The graph has two kinds of node. A *variable* is an unknown that is still to be eliminated. An
*element* stands for a clique of variables. Eliminating a variable turns it into the element of all
its neighbours, so the graph never grows. Variables with the same neighbours are merged.
"""

from typing import NamedTuple

from solvers._kernels.compilation import inline, kernel
from solvers._types import Floats, Indices

DONE, FREE, LEAST, STAMP, VISITS, FRONT = range(6)
"""The places in `counts`: the variables that are ordered, the first free place in the pool, a lower
bound on the degrees, the latest mark, the nodes visited, and the size of the newest element."""


class Graph(NamedTuple):
    starts: Indices
    lengths: Indices
    """The neighbours of node i are pool[starts[i] : starts[i] + lengths[i]]."""
    weights: Indices
    """The unknowns that a variable stands for, negated while it is in the newest element."""
    sizes: Indices
    """The total weight of an element's variables. A node with no weight and no size is dead."""
    marks: Indices
    degrees: Indices
    heads: Indices
    later: Indices
    earlier: Indices
    """The variables of each degree form a list, which starts at `heads` and is linked both ways."""
    buckets: Indices
    """The same as `heads`, for lists of variables whose neighbours have the same sum."""
    merged: Indices
    """The unknowns of one variable form a ring, in which this gives the next."""
    parents: Indices
    """The pivot that an unknown was eliminated with, or whose element has absorbed its own."""
    order: Indices
    columns: Floats
    """The length of each column of the Cholesky factor, in that order."""
    counts: Indices


@inline
def _link(graph: Graph, v: int, degree: int) -> None:
    following = graph.heads[degree]
    graph.degrees[v], graph.later[v], graph.earlier[v] = degree, following, -1
    graph.heads[degree] = v
    if following >= 0:
        graph.earlier[following] = v
    graph.counts[LEAST] = min(graph.counts[LEAST], degree)


@inline
def _unlink(graph: Graph, v: int) -> None:
    before, after = graph.earlier[v], graph.later[v]
    if after >= 0:
        graph.earlier[after] = before
    if before >= 0:
        graph.later[before] = after
    else:
        graph.heads[graph.degrees[v]] = after


@inline
def _neighbours(graph: Graph, node: int) -> range:
    return range(graph.starts[node], graph.starts[node] + graph.lengths[node])


@inline
def _merge(graph: Graph, v: int, other: int) -> None:
    graph.weights[other] = 0
    graph.merged[v], graph.merged[other] = graph.merged[other], graph.merged[v]


@inline
def _absorb(graph: Graph, pivot: int, node: int) -> None:
    if graph.sizes[node]:
        graph.sizes[node], graph.parents[node] = 0, pivot


@inline
def _gather(graph: Graph, pool: Indices, pivot: int) -> int:
    """List the pivot's neighbours at the free end of the pool, and return the end of that list."""
    end = graph.counts[FREE]
    for q in _neighbours(graph, pivot):
        node = pool[q]
        members = _neighbours(graph, node) if graph.sizes[node] else range(q, q + 1)
        _absorb(graph, pivot, node)
        for r in members:
            v = pool[r]
            if graph.weights[v] > 0:
                graph.weights[v] *= -1
                pool[end] = v
                end += 1
                _unlink(graph, v)
    return end


@inline
def _prune(graph: Graph, pool: Indices, pivot: int, first: int, end: int) -> None:
    """Leave each of the new element's variables only the neighbours that reach beyond it."""
    weights, sizes, marks = graph.weights, graph.sizes, graph.marks
    stamp = graph.counts[STAMP] + 1
    graph.counts[STAMP] = stamp + graph.degrees.size
    for r in range(first, end):
        graph.counts[VISITS] += 2 * graph.lengths[pool[r]] + 8
        for q in _neighbours(graph, pool[r]):
            node = pool[q]
            if sizes[node]:  # Its mark becomes the stamp plus its weight outside the new element.
                if marks[node] < stamp:
                    marks[node] = stamp + sizes[node]
                marks[node] += weights[pool[r]]
    for r in range(first, end):
        v = pool[r]
        kept, degree, key = graph.starts[v], 0, 0
        for q in _neighbours(graph, v):
            node = pool[q]
            reach = marks[node] - stamp if sizes[node] else weights[node]
            if reach > 0:
                pool[kept] = node
                kept, degree, key = kept + 1, degree + reach, key + node
            else:
                _absorb(graph, pivot, node)
        if degree:
            pool[kept] = pivot  # There is room, as the way from the pivot to v has been dropped.
            graph.lengths[v] = kept + 1 - graph.starts[v]
            graph.degrees[v] = min(graph.degrees[v], degree)
            key %= graph.buckets.size
            graph.later[v], graph.earlier[v] = graph.buckets[key], key
            graph.buckets[key] = v
        else:
            _merge(graph, pivot, v)


@inline
def _merge_twins(graph: Graph, pool: Indices, key: int) -> None:
    """Empty a bucket, and merge those of its variables that have the same neighbours."""
    v, graph.buckets[key] = graph.buckets[key], -1
    while v >= 0 and graph.later[v] >= 0:
        other = graph.later[v] if graph.weights[v] else -1
        graph.counts[STAMP] += 1
        for q in _neighbours(graph, v):
            graph.marks[pool[q]] = graph.counts[STAMP]
        while other >= 0:
            shared = 0
            if graph.weights[other] and graph.lengths[other] == graph.lengths[v]:
                for q in _neighbours(graph, other):
                    shared += graph.marks[pool[q]] == graph.counts[STAMP]
            if shared == graph.lengths[v]:
                graph.weights[v] += graph.weights[other]
                _merge(graph, v, other)
            graph.counts[VISITS] += 1 + shared
            other = graph.later[other]
        v = graph.later[v]


@kernel
def eliminate(graph: Graph, pool: Indices, most_visits: float, widest: float) -> None:
    """Order variables until all are done, the pool is full, or one of the two limits is passed."""
    counts, weights, n = graph.counts, graph.weights, graph.order.size
    if not counts[VISITS]:
        for v in range(graph.degrees.size):
            if weights[v]:
                degree = 0
                for q in _neighbours(graph, v):
                    degree += weights[pool[q]] + max(graph.sizes[pool[q]] - 1, 0)
                _link(graph, v, min(degree, n))
        counts[VISITS] = pool.size
    while counts[DONE] < n and counts[FREE] + n <= pool.size:
        if counts[VISITS] > most_visits or counts[FRONT] > widest:
            return
        while graph.heads[counts[LEAST]] < 0:
            counts[LEAST] += 1
        pivot = graph.heads[counts[LEAST]]
        _unlink(graph, pivot)
        weights[pivot] = 0
        first, end = counts[FREE], _gather(graph, pool, pivot)
        _prune(graph, pool, pivot, first, end)
        size = 0
        for r in range(first, end):
            size -= weights[pool[r]]
        for r in range(first, end):
            if weights[pool[r]]:
                _merge_twins(graph, pool, graph.earlier[pool[r]])

        began, unknown = counts[DONE], -1
        while unknown != pivot:  # The pivot comes last.
            unknown = graph.merged[unknown if unknown >= 0 else pivot]
            graph.order[counts[DONE]], graph.parents[unknown] = unknown, pivot
            counts[DONE] += 1
        graph.parents[pivot] = -1
        for k in range(began, counts[DONE]):
            graph.columns[k] = size + counts[DONE] - k
        for r in range(first, end):
            v = pool[r]
            if weights[v]:
                weights[v] *= -1
                _link(graph, v, min(graph.degrees[v] + size, n - counts[DONE]) - weights[v])
                pool[counts[FREE]] = v
                counts[FREE] += 1
        graph.starts[pivot], graph.lengths[pivot] = first, counts[FREE] - first
        graph.sizes[pivot] = counts[FRONT] = size


@kernel
def compact(graph: Graph, pool: Indices, fresh: Indices) -> None:
    """Copy the lists of the live nodes to the start of a fresh pool."""
    free = 0
    for node in range(graph.starts.size):
        if graph.weights[node] or graph.sizes[node]:
            places, graph.starts[node] = _neighbours(graph, node), free
            for q in places:
                fresh[free] = pool[q]
                free += 1
    graph.counts[FREE] = free


@kernel
def postorder(order: Indices, parents: Indices, totals: Indices, ends: Indices) -> None:
    """Reorder so that the descendants of each unknown come just before it. The fill stays the same.

    SuperLU is then several times faster. `totals` and `ends` have a zero for each unknown.
    """
    end = order.size
    for unknown in order:
        totals[unknown] += 1
        if parents[unknown] >= 0:
            totals[parents[unknown]] += totals[unknown]
    for k in range(order.size - 1, -1, -1):
        unknown = order[k]
        parent = parents[unknown]
        if parent >= 0:
            ends[unknown] = ends[parent] - 1
            ends[parent] -= totals[unknown]
        else:
            ends[unknown], end = end - 1, end - totals[unknown]
        totals[unknown] = ends[unknown] + 1  # From here on, it is the unknown's place plus one.
    for unknown in range(totals.size):
        if totals[unknown]:
            order[totals[unknown] - 1] = unknown
