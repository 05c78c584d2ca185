//! A depth-buffered rasteriser that says which triangle covers each sample, and where.

use std::ops::Range;

/// A vertex on the sampling grid, with its depth in front of the camera.
#[derive(Clone, Copy)]
pub struct Projected {
    pub x: f64,
    pub y: f64,
    pub depth: f64,
}

#[derive(Clone, Copy)]
pub struct Fragment {
    pub triangle: u32,
    pub depth: f32,
}

/// Perspective-correct barycentric weights and depth at a place, inside the triangle or not.
#[inline]
pub fn interpolate([a, b, c]: &[Projected; 3], x: f64, y: f64) -> ([f64; 3], f64) {
    let area = |p: &Projected, q: &Projected| (p.x - x) * (q.y - y) - (p.y - y) * (q.x - x);
    let areas = [area(b, c), area(c, a), area(a, b)];
    let weights = [areas[0] * b.depth * c.depth, areas[1] * a.depth * c.depth, areas[2] * a.depth * b.depth];
    let scale = 1.0 / (weights[0] + weights[1] + weights[2]);
    (weights.map(|weight| weight * scale), (areas[0] + areas[1] + areas[2]) * a.depth * b.depth * c.depth * scale)
}

/// The nearest triangle at each whole-numbered place of a rectangle, row by row.
/// A triangle that is `None` is not drawn.
pub fn rasterise(
    triangles: &[Option<[Projected; 3]>],
    columns: Range<usize>,
    rows: Range<usize>,
) -> Vec<Option<Fragment>> {
    let mut nearest: Vec<Option<Fragment>> = vec![None; columns.len() * rows.len()];
    let span = |[a, b, c]: [f64; 3], limits: &Range<usize>| {
        (a.min(b).min(c).max(0.0) as usize).max(limits.start)..((a.max(b).max(c) + 1.0) as usize).min(limits.end)
    };
    for (index, triangle) in triangles.iter().enumerate() {
        let Some(triangle) = triangle else { continue };
        for y in span(triangle.map(|vertex| vertex.y), &rows) {
            for x in span(triangle.map(|vertex| vertex.x), &columns) {
                let (weights, depth) = interpolate(triangle, x as f64, y as f64);
                let slot = &mut nearest[(y - rows.start) * columns.len() + x - columns.start];
                if weights.iter().all(|&weight| weight >= 0.0) && slot.is_none_or(|other| (depth as f32) < other.depth)
                {
                    *slot = Some(Fragment { triangle: index as u32, depth: depth as f32 });
                }
            }
        }
    }
    nearest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_triangle_hides_the_farther() {
        let triangle =
            |side: f64, depth| Some([[0.0, 0.0], [side, 0.0], [0.0, side]].map(|[x, y]| Projected { x, y, depth }));
        let row = rasterise(&[triangle(4.5, 1.0), triangle(6.5, 2.0)], 2..8, 1..2);
        let seen: Vec<_> = row.iter().map(|fragment| fragment.map(|fragment| fragment.triangle)).collect();
        assert_eq!(seen, [Some(0), Some(0), Some(1), Some(1), None, None]);
    }
}
