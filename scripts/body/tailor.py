"""Cuts the tights into panels and lays them flat, as the sewing pattern of a suit."""

import numpy as np
from makehuman import Floats, Group, Indices, triangulate
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, identity
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow
from scipy.sparse.linalg import factorized

# Metres between panels: more than any square, so that none lies on two.
PANEL_GAP = 0.15


def components(faces: Indices) -> Indices:
    """For each face, the piece that it belongs to."""
    rows = np.repeat(np.arange(len(faces)), faces.shape[1])
    incidence = coo_matrix((np.ones(faces.size), (rows, faces.ravel()))).tocsr()
    labels: Indices = connected_components(incidence @ incidence.T)[1]
    return labels


def inside_shortest_seam(vertices: Floats, quads: Indices, belonging: Floats) -> NDArray[np.bool_]:
    """Parts the quads whose `belonging` is near 1 from those near 0 by a minimum cut, which has no stairs."""
    owners = {(quad[i], quad[(i + 1) % 4]): face for face, quad in enumerate(quads) for i in range(4)}
    source, sink, fast = len(quads), len(quads) + 1, 10**6
    links = [
        (face, owners[b, a], int(1e4 * np.linalg.norm(vertices[a] - vertices[b])))
        for (a, b), face in owners.items()
        if (b, a) in owners
    ]
    links += [(source, int(face), fast) for face in np.flatnonzero(belonging > 0.85)]
    links += [(int(face), sink, fast) for face in np.flatnonzero(belonging < 0.05)]
    tails, heads, capacities = np.array(links, dtype=np.int32).T
    graph = coo_matrix((capacities, (tails, heads)), shape=(sink + 1, sink + 1)).tocsr()
    unsaturated = (graph - maximum_flow(graph, source, sink).flow) > 0
    return np.isin(np.arange(len(quads)), breadth_first_order(unsaturated, source, return_predecessors=False))


def flatten(surface: Floats, triangles: Indices, flat: Floats) -> Floats:
    """As-rigid-as-possible parameterisation (Liu et al. 2008) from the guess `flat`, in complex numbers.

    `surface` holds each triangle's three corners in space.
    """
    first, second = surface[:, 1] - surface[:, 0], surface[:, 2] - surface[:, 0]
    length, twice_area = np.linalg.norm(first, axis=1), np.linalg.norm(np.cross(first, second), axis=1)
    ideal = np.stack([0 * length, length, ((first * second).sum(1) + 1j * twice_area) / length], axis=1)
    edges = np.roll(ideal, -1, axis=1) - ideal
    cotangents = -(np.roll(edges, 1, axis=1) * np.roll(edges, -1, axis=1).conj()).real / twice_area[:, None]
    weights = np.maximum(cotangents, 0.05)
    ends = np.concatenate([np.roll(triangles, -1, axis=1).ravel(), triangles.ravel()])
    signs, rows = np.repeat([1.0, -1.0], triangles.size), np.tile(np.arange(triangles.size), 2)
    difference = coo_matrix((signs, (rows, ends))).tocsr()
    weighted = difference.multiply(weights.reshape(-1, 1)).T
    solve = factorized((weighted @ difference + 1e-9 * identity(len(flat))).tocsc().astype(complex))
    places = flat[:, 0] + 1j * flat[:, 1]
    if (
        (places[triangles[:, 1]] - places[triangles[:, 0]]).conj() * (places[triangles[:, 2]] - places[triangles[:, 0]])
    ).imag.sum() < 0:
        places = places.conj()
    for _ in range(200):
        turns = (weights * (difference @ places).reshape(-1, 3) * edges.conj()).sum(1, keepdims=True)
        places = solve(weighted @ (edges * turns / np.abs(turns)).ravel())
    return np.stack([places.real, places.imag], axis=1)


def sewing_pattern(vertices: Floats, tights: Group, texture: Floats, arm_share: Floats, leg_share: Floats) -> Floats:
    """Each triangle's corners on the cloth, in metres: x to the right and y down, seen from outside."""
    corners = vertices[tights.quads]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    # The texture has the seams along the back and the limbs, and the socks apart.
    islands = components(tights.texture_quads)
    is_sock = islands != np.bincount(islands).argmax()
    facing_down = -normals[:, 2] / np.linalg.norm(normals, axis=1)
    is_sole = inside_shortest_seam(vertices, tights.quads, np.where(is_sock, facing_down - 0.1, 0) * 2)
    is_arm, is_leg = (
        inside_shortest_seam(vertices, tights.quads, share[tights.quads].mean(1)) for share in (arm_share, leg_share)
    )
    kinds = np.select([is_sole, is_sock, is_arm, is_leg], [1, 2, 3, 4])
    # A sock is opened at the heel instead, and first laid out as seen from above and in front.
    across, back = np.abs(corners[..., 0]), corners[..., 1]
    heel = np.unravel_index(np.where(is_sock[:, None], back, -np.inf).argmax(), back.shape)
    is_opened = (kinds == 2)[:, None] & (across.mean(1, keepdims=True) > across[heel]) & (back > back[heel] - 0.07)
    cut_quads = np.where(is_sock[:, None], len(texture) + 2 * tights.quads + is_opened, tights.texture_quads)
    guesses = np.concatenate([texture, np.repeat(vertices @ np.array([[1, 0], [0, 1], [0, 1]]), 2, axis=0)])
    is_left = corners[..., 0].mean(1) > 0
    panels = np.repeat(2 * kinds + (is_left & (kinds > 0)), 2)
    surface, pattern, left = vertices[triangulate(tights.quads)], np.zeros((len(panels), 3, 2)), 0.0
    for panel in np.unique(panels):
        chosen = panels == panel
        used, inverse = np.unique(triangulate(cut_quads)[chosen], return_inverse=True)
        triangles = inverse.reshape(-1, 3)
        flat = flatten(surface[chosen], triangles, guesses[used])[triangles].reshape(-1, 2)
        # Codes stand upright along the body and its limbs, and along a sole.
        rise = surface[chosen][..., 1 if panel // 2 == 1 else 2].ravel()
        up = np.linalg.lstsq(flat - flat.mean(0), rise - rise.mean(), rcond=None)[0]
        if panel // 2 >= 3:
            along = np.linalg.svd(flat - flat.mean(0), full_matrices=False)[2][0]
            up = along * np.sign(along @ up)
        up /= np.linalg.norm(up)
        flat = flat @ np.array([[up[1], -up[0]], [-up[0], -up[1]]])
        flat += np.array([left, 0.0]) - flat.min(0)
        pattern[chosen], left = flat.reshape(-1, 3, 2), flat[:, 0].max() + PANEL_GAP
    return pattern
