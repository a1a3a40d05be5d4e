"""The nodes that a maximum flow leaves short."""

import numpy as np

from ucjax.formats.series import Table

STEPS = 2**28  # of the whole need. SciPy's capacities are 32-bit integers


def starved_groups(need: Table, tails: Table, heads: Table, capacity: Table) -> list[Table]:
    """The connected parts of the smallest set whose need most exceeds what its arcs bring in.

    A node with a negative `need` has that much to give.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    count, total = len(need), need.clip(min=0).sum()
    if total <= 0:
        return []
    nodes, source, sink = np.arange(count), count, count + 1
    arcs = (
        np.concatenate([tails, np.full(count, source), nodes]).astype(np.int32),
        np.concatenate([heads, nodes, np.full(count, sink)]).astype(np.int32),
    )
    sizes = np.concatenate([capacity, -need, need]).clip(min=0) * (STEPS / total)
    graph = sparse.csr_array((sizes, arcs), (count + 2, count + 2))  # parallel arcs add up
    graph.data = graph.data.clip(max=2 * STEPS).round().astype(np.int32)
    has_room = graph - csgraph.maximum_flow(graph, source, sink).flow > 0
    reach_the_sink = csgraph.breadth_first_order(has_room.T, sink, return_predecessors=False)
    starved = np.sort(reach_the_sink[1:])
    if not len(starved):
        return []
    parts, part = csgraph.connected_components(graph[starved][:, starved], directed=False)
    return [starved[part == k] for k in range(parts)]
