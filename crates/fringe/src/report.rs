//! Pictures of a projector's columns, as one camera sees them.

use image::{Rgb, RgbImage};
use nalgebra::Vector2;

use embercap_core::statistics::{median, quantile};
use embercap_core::vision::fringe::PhaseMap;
use embercap_report::canvas::PAPER;
use embercap_report::colours::Scale;

fn picture(field: &PhaseMap, colour: impl Fn(usize) -> Option<Rgb<u8>>) -> RgbImage {
    let [width, height] = field.size;
    RgbImage::from_fn(width as u32, height as u32, |x, y| colour(y as usize * width + x as usize).unwrap_or(PAPER))
}

/// From dark blue for the lowest column to pale yellow for the highest. A wrong period shows as a stripe.
pub fn coloured(columns: &PhaseMap) -> RgbImage {
    let mut sorted = Vec::from_iter(columns.values.iter().flatten().map(|&own| f64::from(own)));
    sorted.sort_unstable_by(f64::total_cmp);
    let [low, high] = [0.002, 0.998].map(|share| if sorted.is_empty() { share } else { quantile(&sorted, share) });
    let scale = Scale { top: (high - low).max(1e-6), unit: "px" };
    picture(columns, |pixel| Some(scale.colour(Some((f64::from(columns.values[pixel]?) - low).max(0.0)))))
}

/// The surface, lit from the top left. Its depth is how far the columns depart from their usual slope.
pub fn relief(columns: &PhaseMap) -> RgbImage {
    let reach = (columns.size[0].max(columns.size[1]) / 500).max(2);
    let slope = |pixel: usize| {
        let along = |axis: usize| {
            let [before, after] = columns.neighbours_along(pixel, axis, reach).map(|own| columns.values[own?]);
            let own = columns.values[pixel]?;
            let steps = f64::from(u8::from(before.is_some()) + u8::from(after.is_some())) * reach as f64;
            (steps > 0.0).then(|| f64::from(after.unwrap_or(own) - before.unwrap_or(own)) / steps)
        };
        Some(Vector2::new(along(0)?, along(1)?))
    };
    let slopes = Vec::from_iter((0..columns.values.len()).step_by(11).filter_map(slope));
    let usual = Vector2::from_fn(|axis, _| median(slopes.iter().map(|own| own[axis]).collect()).unwrap_or(0.0));
    picture(columns, |pixel| {
        let tilt = (slope(pixel)? - usual) * (2.0 / usual.norm().max(1e-9));
        let light = (0.7 + 0.45 * (tilt.x + tilt.y)) / (1.0 + tilt.norm_squared()).sqrt();
        Some(Rgb([240.0, 232.0, 220.0].map(|channel| (channel * light.clamp(0.15, 1.0)) as u8)))
    })
}
