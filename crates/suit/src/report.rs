//! The pictures in the report of a suit take.

use std::f64::consts::FRAC_PI_2;

use image::RgbImage;
use nalgebra::{Rotation3, Vector2, Vector3};

use embercap_core::scene::{Pixel, Point, SuitLayout, SuitView};
use embercap_core::statistics::median;
use embercap_core::vision::{GrayImage, rectify};
use embercap_report::canvas::{AMBER, Canvas, GREEN, RED, TEXT, round_pixel};

use crate::capture::lattice::all_present;

/// The pixels that a close overlay shows around the quads.
const CLOSE_MARGIN: f64 = 120.0;
/// The width of each view of a point cloud, in pixels.
const PANEL_WIDTH: i32 = 480;
const PANEL_HEIGHT: i32 = 760;
/// The pixels at the top of a panel that hold its title.
const TITLE_HEIGHT: i32 = 30;

/// Draws an image with its quads and its corners, which are green where they have an ID and red
/// where not. Each code is written in the black square above it.
pub fn draw_overlay(image: &GrayImage, view: &SuitView) -> RgbImage {
    draw_overlay_region(image, view, Pixel::origin(), extent_of(image), 1.0)
}

/// Like [`draw_overlay`], but cut to the quads and at twice the size, if there are any.
pub fn draw_close_overlay(image: &GrayImage, view: &SuitView) -> RgbImage {
    if view.quads.is_empty() {
        return draw_overlay(image, view);
    }

    let mut low = extent_of(image);
    let mut high = Pixel::origin();
    for corner in outlines_of(view).as_flattened() {
        low = low.inf(corner);
        high = high.sup(corner);
    }
    let low = low.map(|edge| (edge - CLOSE_MARGIN).max(0.0).floor());
    let high = high
        .map(|edge| (edge + CLOSE_MARGIN).floor())
        .inf(&extent_of(image));
    draw_overlay_region(image, view, low, high, 2.0)
}

fn extent_of(image: &GrayImage) -> Pixel {
    Pixel::from(image.size().map(|side| side as f64))
}

fn outlines_of(view: &SuitView) -> Vec<[Pixel; 4]> {
    view.quads
        .iter()
        .map(|quad| quad.corners.map(|corner| view.corners[corner].position))
        .collect()
}

/// Draws the part of an overlay between the pixels `low` and `high`.
fn draw_overlay_region(
    image: &GrayImage,
    view: &SuitView,
    low: Pixel,
    high: Pixel,
    zoom: f64,
) -> RgbImage {
    let size = high - low;
    let region = image.crop(
        [low.x as isize, low.y as isize],
        [size.x as usize, size.y as usize],
    );
    let [width, height] = [size.x, size.y].map(|side| (side * zoom) as i32);
    let mut canvas = Canvas::new(width, height);
    canvas.paste(&region, [0, 0], [width, height]);

    let outlines = outlines_of(view);
    let median_side = median(outlines.iter().map(rectify::mean_side).collect()).unwrap_or(0.0);
    let mark_size = (median_side * zoom / 22.0).round().clamp(1.0, 8.0) as i32;
    let to_canvas =
        |pixel: Pixel| Pixel::from(((pixel - low).add_scalar(0.5) * zoom).add_scalar(-0.5));

    for (quad, outline) in view.quads.iter().zip(outlines) {
        let outline = outline.map(to_canvas);
        draw_outline(&mut canvas, outline);

        let [top_left, top_right, bottom_right, bottom_left] = outline;
        let above = top_left.lerp(&top_right, 0.5)
            + 0.2 * (top_left - bottom_left + (top_right - bottom_right));
        canvas.text(
            &quad.code.to_string(),
            round_pixel(above).into(),
            mark_size,
            AMBER,
        );
    }
    for corner in &view.corners {
        canvas.dot(
            to_canvas(corner.position),
            mark_size,
            if corner.id.is_some() { GREEN } else { RED },
        );
    }
    canvas.into_image()
}

/// Draws one frame's squares from four sides, without those that face away.
pub fn draw_point_cloud(points: &[Option<Point>], layout: &SuitLayout) -> RgbImage {
    let mut low = Point::from([f64::MAX; 3]);
    let mut high = Point::from([f64::MIN; 3]);
    for point in points.iter().flatten() {
        low = low.inf(point);
        high = high.sup(point);
    }
    let centre = low.lerp(&high, 0.5);
    let size = (high - low).map(|side| side.max(0.1));
    let scale_to_fit_height = f64::from(PANEL_HEIGHT - TITLE_HEIGHT) / size.z;
    let scale_to_fit_width = f64::from(PANEL_WIDTH) / size.x.max(size.y);
    let pixels_per_metre = 0.92 * scale_to_fit_height.min(scale_to_fit_width);

    let mut canvas = Canvas::new(4 * PANEL_WIDTH, PANEL_HEIGHT);
    for (panel, title) in (0..).zip(["from -y", "from x", "from y", "from -x"]) {
        let middle_column = panel * PANEL_WIDTH + PANEL_WIDTH / 2;
        canvas.text(title, [middle_column, 16], 2, TEXT);

        let panel_centre = Pixel::new(
            f64::from(middle_column),
            f64::from((PANEL_HEIGHT + TITLE_HEIGHT) / 2),
        );
        let rotation =
            Rotation3::from_axis_angle(&Vector3::z_axis(), -f64::from(panel) * FRAC_PI_2);
        let project = |id: usize| {
            let rotated = rotation * (points[id]? - centre);
            Some(panel_centre + Vector2::new(rotated.x, -rotated.z) * pixels_per_metre)
        };
        for outline in layout
            .squares()
            .iter()
            .filter_map(|square| all_present(square.corners.map(project)))
        {
            let faces_viewer = (outline[2] - outline[0]).perp(&(outline[3] - outline[1])) > 0.0;
            if faces_viewer {
                draw_outline(&mut canvas, outline);
            }
        }
    }
    canvas.into_image()
}

fn draw_outline(canvas: &mut Canvas, outline: [Pixel; 4]) {
    for side in 0..4 {
        canvas.line(outline[side], outline[(side + 1) % 4], GREEN);
    }
}
