//! A cheap test for places that may be checkerboard corners, so that the corner network sees
//! a few thousand patches of an image and not a hundred thousand.

use std::f32::consts::TAU;
use std::ops::Range;

use rayon::prelude::*;

use super::{GrayImage, Pyramid, filter};
use crate::base::simd::widely;
use crate::scene::Pixel;

/// Pixels at the border where the differences below are not defined.
const BORDER: usize = 3;
/// The rows of one task.
const BAND: usize = 48;
/// Pixels from the strongest curvature to the place where the gradient vanishes.
const FARTHEST_SADDLE: f32 = 1.75;
const RING_RADIUS: f32 = 2.75;
/// A corner looks the same when turned by half a circle; this much of its ring may not.
const MOST_ASYMMETRY: f32 = 0.6;
/// Halving an image strengthens a corner this many times if it is blurred by two pixels.
const MOST_GAIN: f32 = 2.2;
/// Of the image's range, added to each brightness, or noise in the dark would have great contrast.
const HAZE: f32 = 0.03;

#[derive(Clone, Copy)]
pub struct Saddle {
    pub position: Pixel,
    /// About a seventh of the step from black to white at a sharp corner.
    pub strength: f32,
    /// The strength against the brightness about it, which lighting does not change.
    pub clarity: f32,
    /// From 0 to 1, by symmetry and contrast. Zero rules out all but corners at an outline or a seam.
    pub promise: f32,
}

/// The saddle points of brightness that stand out from the image's noise, the most promising first.
pub fn find(image: &GrayImage) -> Vec<Saddle> {
    find_in_smooth(&filter::smooth(image))
}

/// The same for each level, without the saddles that are so blurred that the next level shows them better.
pub fn find_on_levels(pyramid: &Pyramid) -> Vec<Vec<Saddle>> {
    let smooth: Vec<GrayImage> = pyramid.levels().map(|level| filter::smooth(level.image)).collect();
    let on_level = |(index, own): (usize, &GrayImage)| {
        let mut saddles = find_in_smooth(own);
        if let Some(coarser) = smooth.get(index + 1) {
            saddles.retain(|saddle| {
                let [x, y] = [0, 1]
                    .map(|axis| ((saddle.position[axis] / 2.0 + 0.25) as usize).clamp(2, coarser.size()[axis] - 3));
                response_at(coarser, x, y) < (MOST_GAIN * saddle.strength).powi(2)
            });
        }
        saddles
    };
    smooth.iter().enumerate().map(on_level).collect()
}

fn find_in_smooth(smooth: &GrayImage) -> Vec<Saddle> {
    if smooth.width().min(smooth.height()) <= 2 * BORDER {
        return Vec::new();
    }
    let (least, range) = least_strength_and_range(smooth);
    let (least, haze) = (least * least, HAZE * range);
    let ring: [(f32, f32); 8] = std::array::from_fn(|step| (step as f32 * TAU / 16.0).sin_cos());
    let saddle = |(x, y, response): (usize, usize, f32)| {
        let ([x, y], is_stationary) = towards_stationary_point(smooth, x, y);
        let ((contrast, brightness), strength) = (ring_test(smooth, x, y, &ring), response.sqrt());
        let [clarity, promise] =
            [strength, if is_stationary { contrast } else { 0.0 }].map(|value| value / (brightness.abs() + haze));
        Saddle { position: Pixel::new(x.into(), y.into()), strength, clarity, promise }
    };
    let end = smooth.height() - BORDER;
    let bands = (BORDER..end).into_par_iter().step_by(BAND);
    let mut saddles: Vec<Saddle> =
        bands.flat_map_iter(|top| peaks(smooth, top..end.min(top + BAND), least).into_iter().map(&saddle)).collect();
    saddles.sort_by(|a, b| b.promise.total_cmp(&a.promise));
    saddles
}

/// Second derivatives xx, yy and xy from five rows of five pixels.
#[inline(always)]
fn hessian(at: impl Fn(usize, usize) -> f32) -> [f32; 3] {
    let twice_centre = 2.0 * at(2, 2);
    [at(0, 2) + at(4, 2) - twice_centre, at(2, 0) + at(2, 4) - twice_centre, at(1, 1) + at(3, 3) - at(1, 3) - at(3, 1)]
        .map(|sum| 0.25 * sum)
}

#[inline(always)]
fn response([xx, yy, xy]: [f32; 3]) -> f32 {
    xy * xy - xx * yy
}

fn hessian_at(image: &GrayImage, x: usize, y: usize) -> [f32; 3] {
    hessian(|across, down| image.at(x + across - 2, y + down - 2))
}

fn response_at(image: &GrayImage, x: usize, y: usize) -> f32 {
    response(hessian_at(image, x, y))
}

/// The responses of a row, but for two pixels at each end.
fn fill_responses(responses: &mut [f32], image: &GrayImage, y: usize) {
    widely(
        #[inline(always)]
        || {
            let (length, responses) = (image.width() - 4, &mut responses[2..image.width() - 2]);
            let part = |across: usize, down: usize| &image.row(y + down - 2)[across..][..length];
            let (left, centre, right, top, bottom) = (part(0, 2), part(2, 2), part(4, 2), part(2, 0), part(2, 4));
            let (a, b, c, d) = (part(1, 1), part(3, 3), part(1, 3), part(3, 1));
            for x in 0..length {
                let twice = 2.0 * centre[x];
                let (xx, yy) = (left[x] + right[x] - twice, top[x] + bottom[x] - twice);
                responses[x] = response([0.25 * xx, 0.25 * yy, 0.25 * (a[x] + b[x] - c[x] - d[x])]);
            }
        },
    );
}

/// The places in some `rows` whose response is above `least` and their neighbours', with that response.
fn peaks(smooth: &GrayImage, rows: Range<usize>, least: f32) -> Vec<(usize, usize, f32)> {
    /// Pixels that are passed over at once where nothing stands out.
    const STRIDE: usize = 16;
    let (width, mut peaks) = (smooth.width(), Vec::new());
    let mut held = [(); 3].map(|()| vec![0.0; width.next_multiple_of(STRIDE)]);
    (1..3).for_each(|row| fill_responses(&mut held[row], smooth, rows.start + row - 2));
    for y in rows {
        held.rotate_left(1);
        fill_responses(&mut held[2], smooth, y + 1);
        let [above, own, below] = &held;
        for (index, part) in own.as_chunks::<STRIDE>().0.iter().enumerate() {
            if part.iter().fold(false, |any, response| any | (*response > least)) {
                for x in (index * STRIDE).max(BORDER)..((index + 1) * STRIDE).min(width - BORDER) {
                    let (response, [above, own, below]) = (own[x], [above, own, below].map(|row| &row[x - 1..x + 2]));
                    let is_above = [least, own[0], above[0], above[1], above[2]]
                        .iter()
                        .fold(true, |all, other| all & (response > *other));
                    if is_above
                        & [own[2], below[0], below[1], below[2]]
                            .iter()
                            .fold(true, |all, other| all & (response >= *other))
                    {
                        peaks.push((x, y, response));
                    }
                }
            }
        }
    }
    peaks
}

/// A threshold above the noise, and in proportion to the image's range so that bit depth and
/// exposure do not matter.
fn least_strength_and_range(smooth: &GrayImage) -> (f32, f32) {
    const SAMPLES: usize = 20_000;
    const SHARE_OF_RANGE: f32 = 0.003;
    const TIMES_NOISE: f32 = 8.0;
    let stride = ((smooth.pixels().len() / SAMPLES) as f32).sqrt().max(1.0) as usize;
    let (mut twists, mut darkest, mut brightest) = (Vec::new(), f32::MAX, f32::MIN);
    for y in (BORDER..smooth.height() - BORDER).step_by(stride) {
        for x in (BORDER..smooth.width() - BORDER).step_by(stride) {
            twists.push(hessian_at(smooth, x, y)[2].abs());
            (darkest, brightest) = (darkest.min(smooth.at(x, y)), brightest.max(smooth.at(x, y)));
        }
    }
    let middle = twists.len() / 2;
    let noise = *twists.select_nth_unstable_by(middle, f32::total_cmp).1;
    let least = SHARE_OF_RANGE * (brightest - darkest);
    // Where the pattern fills the image, the median measures the pattern and not the noise.
    ((TIMES_NOISE * noise).clamp(least, 3.0 * least), brightest - darkest)
}

/// One Newton step to where the gradient vanishes, and whether that is near. The corner of a lone
/// square has no such place.
fn towards_stationary_point(image: &GrayImage, x: usize, y: usize) -> ([f32; 2], bool) {
    let curvature @ [xx, yy, xy] = hessian_at(image, x, y);
    let (across, down) =
        (0.5 * (image.at(x + 1, y) - image.at(x - 1, y)), 0.5 * (image.at(x, y + 1) - image.at(x, y - 1)));
    let step = [yy * across - xy * down, xx * down - xy * across].map(|part| part / response(curvature));
    let length = (step[0] * step[0] + step[1] * step[1]).sqrt();
    let share = if length < FARTHEST_SADDLE { 1.0 } else { 0.5 * FARTHEST_SADDLE / length };
    ([x as f32 + share * step[0], y as f32 + share * step[1]], length < FARTHEST_SADDLE)
}

/// On a ring: the contrast that its asymmetry leaves, and the sum of its darkest and brightest.
fn ring_test(image: &GrayImage, x: f32, y: f32, half_ring: &[(f32, f32); 8]) -> (f32, f32) {
    let (mut darkest, mut brightest, mut asymmetry) = (f32::MAX, f32::MIN, 0.0);
    for (sine, cosine) in half_ring {
        let [near, far] =
            [RING_RADIUS, -RING_RADIUS].map(|radius| image.sample(x + radius * cosine, y + radius * sine));
        (darkest, brightest) = (darkest.min(0.5 * (near + far)), brightest.max(0.5 * (near + far)));
        asymmetry += (near - far).abs() / half_ring.len() as f32;
    }
    ((brightest - darkest - asymmetry / MOST_ASYMMETRY).max(0.0), brightest + darkest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blurred_crossing_is_left_to_a_coarser_level() {
        let first_level = |blur| {
            let image = filter::blur(&GrayImage::from_fn(200, 200, |x, y| f32::from((x < 100) == (y < 100))), blur);
            find_on_levels(&Pyramid::new(&image))
                .iter()
                .position(|saddles| saddles.iter().any(|saddle| saddle.promise > 0.0))
        };
        assert_eq!([1.0, 6.0].map(first_level), [Some(0), Some(2)]);
    }

    #[test]
    fn a_crossing_is_found_at_any_exposure_and_a_lone_squares_corner_has_no_promise() {
        for white in [1.0, 0.004] {
            let crossing = GrayImage::from_fn(40, 40, |x, y| if (x < 18) == (y < 21) { white } else { 0.0 });
            let found = find(&crossing);
            assert!(found.len() == 1 && found[0].promise > 0.5);
            assert!((found[0].position - Pixel::new(17.5, 20.5)).norm() < 0.4);
        }
        assert!(
            find(&GrayImage::from_fn(40, 40, |x, y| f32::from(x < 18 && y < 21)))
                .iter()
                .all(|saddle| saddle.promise == 0.0)
        );
    }
}
