//! Pictures of what suit capture found.

use image::RgbImage;
use nalgebra::{Rotation3, Vector2, Vector3};

use embercap_core::scene::{Pixel, Point, SuitLayout, SuitView};
use embercap_core::statistics::median;
use embercap_core::vision::{GrayImage, rectify};
use embercap_report::canvas::{AMBER, Canvas, GREEN, RED, TEXT, rounded};

/// The image with its corners, green where they have an ID and red where not, and its quads.
/// Each code is written in the black square above it. `close` cuts to the quads, at twice the size.
pub fn overlay(image: &GrayImage, view: &SuitView, close: bool) -> RgbImage {
    const MARGIN: f64 = 120.0;
    let quads: Vec<[Pixel; 4]> =
        view.quads.iter().map(|quad| quad.corners.map(|corner| view.corners[corner].position)).collect();
    let extent = Pixel::from(image.size().map(|side| side as f64));
    let (mut low, mut high, mut zoom) = (Pixel::origin(), extent, 1.0);
    if close && !quads.is_empty() {
        (low, high) =
            quads.as_flattened().iter().fold((high, low), |(low, high), corner| (low.inf(corner), high.sup(corner)));
        (low, high, zoom) = (
            low.map(|edge| (edge - MARGIN).max(0.0).floor()),
            high.map(|edge| (edge + MARGIN).floor()).inf(&extent),
            2.0,
        );
    }
    let size = high - low;
    let drawn = [size.x, size.y].map(|side| (side * zoom) as i32);
    let mut canvas = Canvas::new(drawn[0], drawn[1]);
    canvas.paste(&image.crop([low.x as isize, low.y as isize], [size.x as usize, size.y as usize]), [0, 0], drawn);
    let place = |pixel: Pixel| Pixel::from(((pixel - low).add_scalar(0.5) * zoom).add_scalar(-0.5));
    let scale = (median(quads.iter().map(rectify::mean_side).collect()).unwrap_or(0.0) * zoom / 22.0)
        .round()
        .clamp(1.0, 8.0) as i32;
    for (quad, corners) in view.quads.iter().zip(quads) {
        let corners = corners.map(place);
        (0..4).for_each(|side| canvas.line(corners[side], corners[(side + 1) % 4], GREEN));
        let above = corners[0].lerp(&corners[1], 0.5) + 0.2 * (corners[0] - corners[3] + (corners[1] - corners[2]));
        canvas.text(&quad.code.to_string(), rounded(above).into(), scale, AMBER);
    }
    view.corners
        .iter()
        .for_each(|corner| canvas.dot(place(corner.position), scale, if corner.id.is_some() { GREEN } else { RED }));
    canvas.0
}

/// One frame's squares from four sides, leaving out those that face away.
pub fn point_cloud(points: &[Option<Point>], layout: &SuitLayout) -> RgbImage {
    const PANEL: [i32; 2] = [480, 760];
    let mut canvas = Canvas::new(4 * PANEL[0], PANEL[1]);
    let (low, high) =
        points.iter().flatten().fold((Point::from([f64::MAX; 3]), Point::from([f64::MIN; 3])), |(low, high), point| {
            (low.inf(point), high.sup(point))
        });
    let size = (high - low).map(|side| side.max(0.1));
    let pixels_per_metre = 0.92 * (f64::from(PANEL[1] - 30) / size.z).min(f64::from(PANEL[0]) / size.x.max(size.y));
    for (panel, title) in (0..).zip(["from -y", "from x", "from y", "from -x"]) {
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), -f64::from(panel) * std::f64::consts::FRAC_PI_2);
        let centre = Pixel::new(f64::from(panel * PANEL[0] + PANEL[0] / 2), f64::from(PANEL[1] / 2 + 15));
        let place = |id: usize| {
            points[id]
                .map(|point| turn * (point - low.lerp(&high, 0.5)))
                .map(|local| centre + Vector2::new(local.x, -local.z) * pixels_per_metre)
        };
        canvas.text(title, [centre.x as i32, 16], 2, TEXT);
        for square in layout.squares() {
            if let [Some(a), Some(b), Some(c), Some(d)] = square.corners.map(place)
                && (c - a).perp(&(d - b)) > 0.0
            {
                [(a, b), (b, c), (c, d), (d, a)].into_iter().for_each(|(from, to)| canvas.line(from, to, GREEN));
            }
        }
    }
    canvas.0
}
