"""Cuts the tights into panels and lays them flat, as the sewing pattern of a suit."""

import numpy as np
from makehuman import Floats, Group, Indices, triangulate
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, identity
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow
from scipy.sparse.linalg import factorized

# Metres between panels: more than the side of any square, so that no square lies on two panels.
PANEL_GAP = 0.15
# The capacity that ties a quad to the source or the sink, far above that of any cut through the mesh.
TERMINAL_CAPACITY = 10**6
FLATTENING_ITERATIONS = 200

# The parts of the tights. Every part but the trunk has a left and a right panel.
TRUNK, SOLE, SOCK, ARM, LEG = range(5)


def label_components(faces: Indices) -> Indices:
    """Returns the connected component of each face."""
    rows = np.repeat(np.arange(len(faces)), faces.shape[1])
    incidence = coo_matrix((np.ones(faces.size), (rows, faces.ravel()))).tocsr()
    labels: Indices = connected_components(incidence @ incidence.T)[1]
    return labels


def segment_by_minimum_cut(vertices: Floats, quads: Indices, membership: Floats) -> NDArray[np.bool_]:
    """Returns which quads lie inside the shortest seam between those of `membership` near 1 and those near 0.

    Unlike a threshold, a minimum cut leaves no jagged border.
    """
    face_of_edge = {(quad[i], quad[(i + 1) % 4]): face for face, quad in enumerate(quads) for i in range(4)}
    source = len(quads)
    sink = source + 1

    arcs = [
        (face, face_of_edge[end, start], int(1e4 * np.linalg.norm(vertices[start] - vertices[end])))
        for (start, end), face in face_of_edge.items()
        if (end, start) in face_of_edge
    ]
    arcs += [(source, int(face), TERMINAL_CAPACITY) for face in np.flatnonzero(membership > 0.85)]
    arcs += [(int(face), sink, TERMINAL_CAPACITY) for face in np.flatnonzero(membership < 0.05)]
    tails, heads, capacities = np.array(arcs, dtype=np.int32).T
    graph = coo_matrix((capacities, (tails, heads)), shape=(sink + 1, sink + 1)).tocsr()

    unsaturated = (graph - maximum_flow(graph, source, sink).flow) > 0
    reachable = breadth_first_order(unsaturated, source, return_predecessors=False)
    return np.isin(np.arange(len(quads)), reachable)


def flatten(surface: Floats, triangles: Indices, initial: Floats) -> Floats:
    """Returns the as-rigid-as-possible parameterisation (Liu et al. 2008), starting from the 2D points `initial`.

    `surface` holds each triangle's three corners in 3D. Points in the plane are handled as complex numbers.
    """
    first_edge = surface[:, 1] - surface[:, 0]
    second_edge = surface[:, 2] - surface[:, 0]
    length = np.linalg.norm(first_edge, axis=1)
    twice_area = np.linalg.norm(np.cross(first_edge, second_edge), axis=1)
    apex = ((first_edge * second_edge).sum(1) + 1j * twice_area) / length
    rest_corners = np.stack([0 * length, length, apex], axis=1)
    edges = np.roll(rest_corners, -1, axis=1) - rest_corners
    cotangents = -(np.roll(edges, 1, axis=1) * np.roll(edges, -1, axis=1).conj()).real / twice_area[:, None]
    weights = np.maximum(cotangents, 0.05)

    endpoints = np.concatenate([np.roll(triangles, -1, axis=1).ravel(), triangles.ravel()])
    signs = np.repeat([1.0, -1.0], triangles.size)
    rows = np.tile(np.arange(triangles.size), 2)
    difference = coo_matrix((signs, (rows, endpoints))).tocsr()
    weighted = difference.multiply(weights.reshape(-1, 1)).T
    solve = factorized((weighted @ difference + 1e-9 * identity(len(initial))).tocsc().astype(complex))

    # Rotations cannot undo a mirrored start.
    positions = initial[:, 0] + 1j * initial[:, 1]
    corners = positions[triangles]
    signed_areas = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag
    if signed_areas.sum() < 0:
        positions = positions.conj()

    for _ in range(FLATTENING_ITERATIONS):
        rotations = (weights * (difference @ positions).reshape(-1, 3) * edges.conj()).sum(1, keepdims=True)
        positions = solve(weighted @ (edges * rotations / np.abs(rotations)).ravel())
    return np.stack([positions.real, positions.imag], axis=1)


def rotate_upright(flat: Floats, surface: Floats, part: int) -> Floats:
    """Orients a panel with y down, so that codes stand upright along the trunk, a limb or a sole."""
    heights = surface[..., 1 if part == SOLE else 2].ravel()
    centred = flat - flat.mean(0)
    up = np.linalg.lstsq(centred, heights - heights.mean(), rcond=None)[0]
    if part in (ARM, LEG):
        principal_axis = np.linalg.svd(centred, full_matrices=False)[2][0]
        up = principal_axis * np.sign(principal_axis @ up)
    up /= np.linalg.norm(up)
    upright: Floats = flat @ np.array([[up[1], -up[0]], [-up[0], -up[1]]])
    return upright


def make_sewing_pattern(
    vertices: Floats, tights: Group, texture: Floats, arm_weights: Floats, leg_weights: Floats
) -> Floats:
    """Returns each triangle's corners on the cloth, in metres: x to the right and y down, seen from outside."""
    corners = vertices[tights.quads]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])

    # The texture already has seams along the back and the limbs, and the socks as separate islands.
    islands = label_components(tights.texture_quads)
    is_sock = islands != np.bincount(islands).argmax()
    facing_down = -normals[:, 2] / np.linalg.norm(normals, axis=1)
    is_sole = segment_by_minimum_cut(vertices, tights.quads, np.where(is_sock, facing_down - 0.1, 0) * 2)
    is_arm = segment_by_minimum_cut(vertices, tights.quads, arm_weights[tights.quads].mean(1))
    is_leg = segment_by_minimum_cut(vertices, tights.quads, leg_weights[tights.quads].mean(1))
    parts = np.select([is_sole, is_sock, is_arm, is_leg], [SOLE, SOCK, ARM, LEG], TRUNK)

    # A sock is cut open at the heel instead, and starts from its view from above and in front.
    lateral = np.abs(corners[..., 0])
    backward = corners[..., 1]
    heel = np.unravel_index(np.where(is_sock[:, None], backward, -np.inf).argmax(), backward.shape)
    is_outer = lateral.mean(1, keepdims=True) > lateral[heel]
    is_near_heel = backward > backward[heel] - 0.07
    is_opened = (parts == SOCK)[:, None] & is_outer & is_near_heel
    cut_quads = np.where(is_sock[:, None], len(texture) + 2 * tights.quads + is_opened, tights.texture_quads)
    initial = np.concatenate([texture, np.repeat(vertices @ np.array([[1, 0], [0, 1], [0, 1]]), 2, axis=0)])

    is_left = corners[..., 0].mean(1) > 0
    panels = np.repeat(2 * parts + (is_left & (parts != TRUNK)), 2)
    surface = vertices[triangulate(tights.quads)]
    pattern = np.zeros((len(panels), 3, 2))
    left_edge = 0.0
    for panel in np.unique(panels):
        in_panel = panels == panel
        used, inverse = np.unique(triangulate(cut_quads)[in_panel], return_inverse=True)
        triangles = inverse.reshape(-1, 3)
        flat = flatten(surface[in_panel], triangles, initial[used])[triangles].reshape(-1, 2)
        flat = rotate_upright(flat, surface[in_panel], panel // 2)
        flat += np.array([left_edge, 0.0]) - flat.min(0)
        pattern[in_panel] = flat.reshape(-1, 3, 2)
        left_edge = flat[:, 0].max() + PANEL_GAP
    return pattern
