//! One corner of a board, placed where its surroundings look the same when turned by half a circle (Schöps et al. 2020).
//! Blur and overexposure keep that symmetry, so they do not move it.

use nalgebra::{Matrix2, Vector2};

use crate::scene::Pixel;
use crate::vision::GrayImage;
use crate::vision::homography::Homography;

/// Of the contrast, the most that opposite places may differ by. A finger over a corner gives more.
const MOST_ASYMMETRY: f64 = 0.3;

#[derive(Clone, Copy)]
pub struct Crossing {
    pub pixel: Pixel,
    /// By how much the square after it, along both of the board's axes, is brighter than those beside that.
    pub contrast: f64,
}

/// The crossing near where `image_from_board` puts a `corner`, from the board within `reach` squares of it.
pub fn refine(image: &GrayImage, image_from_board: &Homography, corner: Pixel, reach: f64) -> Option<Crossing> {
    /// Pixels, unless the squares are large. Farther out, a lens bends the edges.
    const RADIUS: f64 = 12.0;
    let start = image_from_board.map(corner);
    let offset = |step: Vector2<f64>| image_from_board.map(corner + step) - start;
    let sides = [Vector2::x(), Vector2::y()].map(|axis| 10.0 * offset(axis * 0.1).norm());
    let radii = sides.map(|side| (reach * side).min(RADIUS.max(0.1 * side)).max(2.0));
    let (shortest, [columns, rows]) = (sides[0].min(sides[1]), radii.map(|radius| radius.clamp(3.0, 9.0) as i32));
    let is_inside = |pixel: Pixel| (0..2).all(|axis| (2.0..image.size()[axis] as f64 - 3.0).contains(&pixel[axis]));
    if !(4.0..1e4).contains(&shortest) || !is_inside(start) {
        return None;
    }
    let pair = |(column, row): (i32, i32)| {
        let share =
            Vector2::new((f64::from(column) + 0.5) / f64::from(columns), (f64::from(row) + 0.5) / f64::from(rows));
        let step = Vector2::new(share.x * radii[0] / sides[0], share.y * radii[1] / sides[1]);
        (offset(step), offset(-step), share.x.signum(), (-share.norm_squared()).exp())
    };
    let pairs =
        Vec::from_iter((0..rows).flat_map(|row| (-columns..columns).map(move |column| (column, row))).map(pair));
    let at = |pixel: Pixel| f64::from(image.sample(pixel.x as f32, pixel.y as f32));
    let slope = |pixel: Pixel| {
        Vector2::from([Vector2::x(), Vector2::y()].map(|axis| (at(pixel + axis * 0.7) - at(pixel - axis * 0.7)) / 1.4))
    };
    let mut pixel = start;
    for round in 0..20 {
        let (mut normal, mut pull, mut sums) = (Matrix2::zeros(), Vector2::zeros(), [0.0; 3]);
        for &(ahead, behind, sign, weight) in
            pairs.iter().filter(|own| is_inside(pixel + own.0) && is_inside(pixel + own.1))
        {
            let (values, slope) =
                ([ahead, behind].map(|own| at(pixel + own)), slope(pixel + ahead) - slope(pixel + behind));
            let difference = values[0] - values[1];
            (normal, pull) = (normal + slope * slope.transpose() * weight, pull + slope * difference * weight);
            sums = [
                sums[0] + weight,
                sums[1] + weight * difference.powi(2),
                sums[2] + weight * sign * (values[0] + values[1]),
            ];
        }
        let step = (normal.try_inverse()? * pull).cap_magnitude(0.1 * shortest + 1.0);
        pixel -= step;
        let (asymmetry, contrast) = ((sums[1] / sums[0]).sqrt(), sums[2] / sums[0]);
        if (pixel - start).norm() > 0.3 * shortest + 1.0 || round >= 3 && asymmetry > contrast.abs() {
            return None;
        } else if step.norm() < 0.005 {
            return (asymmetry < MOST_ASYMMETRY * contrast.abs()).then_some(Crossing { pixel, contrast });
        }
    }
    None
}
