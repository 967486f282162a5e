"""Which buses of a grid to draw, and where. Nothing here is random."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from .._types import Array, Indices

_SWEEPS = 200  # of stress majorisation; the picture hardly changes after these
_MOST_STRETCH = 1.6  # how much more one axis may be scaled than the other, to fill the space
_PADDING = 16.0  # points around each part, for its marks


def build_graph(ends: Indices, count: int) -> csr_array:
    """The buses' neighbours, from pairs of rows."""
    start, end = np.r_[ends, ends[:, ::-1]].T.astype(np.int32)
    return csr_array((np.ones(len(start)), (start, end)), shape=(count, count))


def neighbourhood(graph: csr_array, seeds: list[list[int]], most: int) -> Indices:
    """Up to `most` buses: each group of seeds takes its nearest bus in turn."""
    queues = []
    for group in seeds:
        hops = csgraph.dijkstra(graph, indices=group, unweighted=True, min_only=True)
        queues.append(np.argsort(hops, kind="stable")[: min(most, np.isfinite(hops).sum())])
    turn = np.concatenate([np.arange(len(queue)) for queue in queues])
    taken = dict.fromkeys(np.concatenate(queues)[np.argsort(turn, kind="stable")].tolist())
    return np.sort(list(taken)[:most])


def complete_coordinates(graph: csr_array, known: Array) -> Array | None:
    """Coordinates, with a bus that has none among its neighbours; None if they are no help."""
    places, has = np.nan_to_num(known), np.isfinite(known.sum(axis=1))
    if 2 * len(np.unique(places[has], axis=0)) <= len(places):
        return None
    while not has.all():
        count = graph @ has.astype(float)
        if not (new := ~has & (count > 0)).any():
            return None
        places[new] = (graph @ (places * has[:, None]))[new] / count[new, None]
        has = has | new
    return places


def arrange(graph: csr_array, known: Array | None, size: Array, *, together: bool) -> Array:
    """Places in a box of `size`. Unless `together`, each connected part has a box of its own."""
    labels = csgraph.connected_components(graph)[1] * (not together)
    parts = sorted((np.flatnonzero(labels == k) for k in np.unique(labels)), key=len, reverse=True)
    places = np.zeros((len(labels), 2))
    for part, (corner, box) in zip(parts, _boxes([*map(len, parts)], 0 * size, size), strict=True):
        own = _by_distance(graph[part][:, part]) if known is None else known[part]
        own = own[:, ::-1] if known is None and box[1] > box[0] else own
        own = own - (own.min(axis=0) + own.max(axis=0)) / 2
        room = np.maximum(box - 2 * _PADDING, box / 2)
        scale = room / np.maximum(np.ptp(own, axis=0), 1e-12)
        places[part] = corner + box / 2 + own * np.minimum(scale, _MOST_STRETCH * scale.min())
    return places


def _boxes(weights: list[int], corner: Array, size: Array) -> list[tuple[Array, Array]]:
    """Divide a box in proportion to the weights, always across its longer side."""
    if len(weights) == 1:
        return [(corner, size)]
    shares = np.cumsum(weights)[:-1] / sum(weights)
    cut = int(np.abs(shares - 0.5).argmin()) + 1
    rest = size * (np.arange(2) == size.argmax()) * (1 - shares[cut - 1])
    offset = np.where(rest > 0, size - rest, 0.0)
    first = _boxes(weights[:cut], corner, size - rest)
    return first + _boxes(weights[cut:], corner + offset, size - offset)


def _by_distance(graph: csr_array) -> Array:
    """Places whose distances follow the number of branches between buses, widest along x."""
    hops = csgraph.shortest_path(graph, unweighted=True)
    count = len(hops)
    if count < 3:
        return np.c_[np.arange(count), np.zeros(count)]
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = vectors[:, -2:] * np.sqrt(values[-2:].clip(min=0))
    angle = np.arange(count)  # buses with the same neighbours must not start at one point
    places += 0.1 * np.c_[np.cos(angle), np.sin(angle)]
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(_SWEEPS):
        apart = np.hypot(*(column[:, None] - column for column in places.T))
        pull = weights * hops / np.maximum(apart, 1e-9)
        places = inverse @ (pull.sum(axis=1)[:, None] * places - pull @ places)
    return places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]
