"""The cliques of a network made chordal.

A matrix that is known only on a chordal graph can be completed to a semidefinite one if, and only
if, its part on each clique is semidefinite. So many small cones do the work of one large one.
"""

import heapq
from collections.abc import Iterable


def chordal_cliques(nodes: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The maximal cliques, each sorted, after eliminating nodes in the order of least degree."""
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in edges:
        neighbours[one].add(other)
        neighbours[other].add(one)
    waiting = sorted((len(each), node) for node, each in enumerate(neighbours))
    holding: list[list[set[int]]] = [[] for _ in range(nodes)]
    cliques, gone = [], set()
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node in gone or degree != len(neighbours[node]):
            continue
        gone.add(node)
        clique = neighbours[node] | {node}
        maximal = not any(clique <= earlier for earlier in holding[node])
        cliques += [sorted(clique)] * maximal
        for other in neighbours[node]:
            neighbours[other] = (neighbours[other] | clique) - {node, other}
            holding[other] += [clique] * maximal
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return cliques
