//! A cheap test for positions that may be checkerboard corners, so that the corner network sees
//! a few thousand patches of an image and not a hundred thousand.

use std::f32::consts::TAU;
use std::ops::Range;

use rayon::prelude::*;

use super::{GrayImage, Pyramid, filter};
use crate::scene::Pixel;
use crate::simd::with_avx2;

/// The width of the border in which the finite differences are not defined.
const BORDER_PX: usize = 3;
const ROWS_PER_TASK: usize = 48;
/// The largest distance from the strongest curvature to the position where the gradient vanishes.
const MAX_NEWTON_STEP_PX: f32 = 1.75;
const RING_RADIUS_PX: f32 = 2.75;
/// The number of pairs of opposite samples on the ring.
const RING_PAIRS: usize = 8;
/// A corner looks the same when rotated by half a circle. This fraction of its ring's contrast may
/// not.
const MAX_ASYMMETRY: f32 = 0.6;
/// The factor by which halving an image strengthens a corner that is blurred by two pixels.
const MAX_COARSER_GAIN: f32 = 2.2;
/// The fraction of the image's range that is added to each brightness, or noise in the dark would
/// have great contrast.
const BRIGHTNESS_OFFSET: f32 = 0.03;

/// A saddle point of brightness.
#[derive(Clone, Copy)]
pub struct Saddle {
    pub position: Pixel,
    /// The square root of the response. At a sharp corner, it is about a seventh of the step from
    /// black to white.
    pub strength: f32,
    /// The strength divided by the local brightness, which lighting does not change.
    pub normalised_response: f32,
    /// A score from 0 to 1, by symmetry and contrast. Zero rules out all but corners at an outline
    /// or a seam.
    pub corner_score: f32,
}

/// Finds the saddle points that stand out from the image's noise, the highest corner score first.
pub fn find(image: &GrayImage) -> Vec<Saddle> {
    find_in_smoothed(&filter::smooth(image))
}

/// Does as [`find`] on each level, without the saddles that are so blurred that the next level
/// shows them better.
pub fn find_on_levels(pyramid: &Pyramid) -> Vec<Vec<Saddle>> {
    let smoothed: Vec<GrayImage> = pyramid
        .levels()
        .map(|level| filter::smooth(level.image))
        .collect();
    let mut saddles_by_level = Vec::with_capacity(smoothed.len());
    for (level, image) in smoothed.iter().enumerate() {
        let mut saddles = find_in_smoothed(image);
        if let Some(coarser) = smoothed.get(level + 1) {
            saddles.retain(|saddle| is_sharp(saddle, coarser));
        }
        saddles_by_level.push(saddles);
    }
    saddles_by_level
}

/// Returns whether a saddle is not much stronger on the next, `coarser` level.
fn is_sharp(saddle: &Saddle, coarser: &GrayImage) -> bool {
    let [x, y] = [0, 1].map(|axis| {
        ((saddle.position[axis] / 2.0 + 0.25) as usize).clamp(2, coarser.size()[axis] - 3)
    });
    Hessian::at(coarser, x, y).response() < (MAX_COARSER_GAIN * saddle.strength).powi(2)
}

fn find_in_smoothed(image: &GrayImage) -> Vec<Saddle> {
    if image.width().min(image.height()) <= 2 * BORDER_PX {
        return Vec::new();
    }
    let ImageStatistics {
        min_strength,
        brightness_range,
    } = ImageStatistics::measure(image);
    let min_response = min_strength * min_strength;
    let brightness_offset = BRIGHTNESS_OFFSET * brightness_range;
    let half_ring: [(f32, f32); RING_PAIRS] =
        std::array::from_fn(|i| (i as f32 * TAU / 16.0).sin_cos());

    let describe_peak = |peak: Peak| {
        let NewtonStep {
            x,
            y,
            is_stationary,
        } = step_to_stationary_point(image, peak.x, peak.y);
        let ring = measure_ring(image, x, y, &half_ring);
        let strength = peak.response.sqrt();
        let contrast = if is_stationary { ring.contrast } else { 0.0 };
        let brightness = ring.brightness.abs() + brightness_offset;
        Saddle {
            position: Pixel::new(x.into(), y.into()),
            strength,
            normalised_response: strength / brightness,
            corner_score: contrast / brightness,
        }
    };

    let end = image.height() - BORDER_PX;
    let mut saddles: Vec<Saddle> = (BORDER_PX..end)
        .into_par_iter()
        .step_by(ROWS_PER_TASK)
        .flat_map_iter(|top| {
            let rows = top..end.min(top + ROWS_PER_TASK);
            find_peaks(image, rows, min_response)
                .into_iter()
                .map(&describe_peak)
        })
        .collect();
    saddles.sort_by(|a, b| b.corner_score.total_cmp(&a.corner_score));
    saddles
}

/// The second derivatives of brightness at a pixel.
struct Hessian {
    xx: f32,
    yy: f32,
    xy: f32,
}

impl Hessian {
    /// Takes finite differences over the 5×5 pixels about `x`, `y`.
    #[inline]
    fn at(image: &GrayImage, x: usize, y: usize) -> Self {
        let twice_centre = 2.0 * image.at(x, y);
        let xx = image.at(x - 2, y) + image.at(x + 2, y) - twice_centre;
        let yy = image.at(x, y - 2) + image.at(x, y + 2) - twice_centre;
        let xy = image.at(x - 1, y - 1) + image.at(x + 1, y + 1)
            - image.at(x - 1, y + 1)
            - image.at(x + 1, y - 1);
        Self {
            xx: 0.25 * xx,
            yy: 0.25 * yy,
            xy: 0.25 * xy,
        }
    }

    /// Returns the negated determinant, which is positive at a saddle.
    #[inline(always)]
    fn response(&self) -> f32 {
        self.xy * self.xy - self.xx * self.yy
    }
}

/// Computes the responses of row `y`, except for two pixels at each end.
fn fill_responses(responses: &mut [f32], image: &GrayImage, y: usize) {
    with_avx2(
        #[inline(always)]
        || {
            let length = image.width() - 4;
            let responses = &mut responses[2..image.width() - 2];
            // The pixels at one column and row of each 5×5 neighbourhood.
            let shifted = |column: usize, row: usize| &image.row(y + row - 2)[column..][..length];
            let centre = shifted(2, 2);
            let left = shifted(0, 2);
            let right = shifted(4, 2);
            let top = shifted(2, 0);
            let bottom = shifted(2, 4);
            let top_left = shifted(1, 1);
            let bottom_right = shifted(3, 3);
            let bottom_left = shifted(1, 3);
            let top_right = shifted(3, 1);

            for x in 0..length {
                let twice_centre = 2.0 * centre[x];
                let hessian = Hessian {
                    xx: 0.25 * (left[x] + right[x] - twice_centre),
                    yy: 0.25 * (top[x] + bottom[x] - twice_centre),
                    xy: 0.25 * (top_left[x] + bottom_right[x] - bottom_left[x] - top_right[x]),
                };
                responses[x] = hessian.response();
            }
        },
    );
}

/// A local maximum of the response.
struct Peak {
    x: usize,
    y: usize,
    response: f32,
}

/// Finds the pixels in some `rows` whose response is above `min_response` and above their
/// neighbours'.
fn find_peaks(image: &GrayImage, rows: Range<usize>, min_response: f32) -> Vec<Peak> {
    /// The number of pixels that are skipped at once where nothing stands out.
    const CHUNK: usize = 16;

    let width = image.width();
    let mut response_rows: [Vec<f32>; 3] =
        std::array::from_fn(|_| vec![0.0; width.next_multiple_of(CHUNK)]);
    fill_responses(&mut response_rows[1], image, rows.start - 1);
    fill_responses(&mut response_rows[2], image, rows.start);

    let mut peaks = Vec::new();
    for y in rows {
        response_rows.rotate_left(1);
        fill_responses(&mut response_rows[2], image, y + 1);
        let [above, row, below] = &response_rows;
        let (chunks, _) = row.as_chunks::<CHUNK>();
        for (index, chunk) in chunks.iter().enumerate() {
            if !chunk
                .iter()
                .fold(false, |any, response| any | (*response > min_response))
            {
                continue;
            }
            for x in (index * CHUNK).max(BORDER_PX)..((index + 1) * CHUNK).min(width - BORDER_PX) {
                if is_peak(
                    [above, row, below].map(|row| &row[x - 1..x + 2]),
                    min_response,
                ) {
                    peaks.push(Peak {
                        x,
                        y,
                        response: row[x],
                    });
                }
            }
        }
    }
    peaks
}

/// Returns whether the centre of 3×3 responses is their maximum, and above `min_response`. The
/// first of equal ones wins.
#[inline(always)]
fn is_peak([above, row, below]: [&[f32]; 3], min_response: f32) -> bool {
    let response = row[1];
    let earlier = [min_response, row[0], above[0], above[1], above[2]];
    let later = [row[2], below[0], below[1], below[2]];
    // Unlike `all`, these folds have no branches.
    earlier
        .iter()
        .fold(true, |all, neighbour| all & (response > *neighbour))
        & later
            .iter()
            .fold(true, |all, neighbour| all & (response >= *neighbour))
}

struct ImageStatistics {
    /// A threshold above the noise. It is in proportion to the range, so that bit depth and
    /// exposure do not matter.
    min_strength: f32,
    brightness_range: f32,
}

impl ImageStatistics {
    fn measure(image: &GrayImage) -> Self {
        const SAMPLE_COUNT: usize = 20_000;
        const MIN_FRACTION_OF_RANGE: f32 = 0.003;
        const NOISE_FACTOR: f32 = 8.0;

        let stride = ((image.pixels().len() / SAMPLE_COUNT) as f32)
            .sqrt()
            .max(1.0) as usize;
        let mut mixed_derivatives = Vec::new();
        let mut darkest = f32::MAX;
        let mut brightest = f32::MIN;
        for y in (BORDER_PX..image.height() - BORDER_PX).step_by(stride) {
            for x in (BORDER_PX..image.width() - BORDER_PX).step_by(stride) {
                mixed_derivatives.push(Hessian::at(image, x, y).xy.abs());
                darkest = darkest.min(image.at(x, y));
                brightest = brightest.max(image.at(x, y));
            }
        }

        let middle = mixed_derivatives.len() / 2;
        let (_, &mut noise, _) = mixed_derivatives.select_nth_unstable_by(middle, f32::total_cmp);
        let brightness_range = brightest - darkest;
        let floor = MIN_FRACTION_OF_RANGE * brightness_range;
        // There is a ceiling too: where the pattern fills the image, the median measures the
        // pattern and not the noise.
        Self {
            min_strength: (NOISE_FACTOR * noise).clamp(floor, 3.0 * floor),
            brightness_range,
        }
    }
}

/// The position after a Newton step.
struct NewtonStep {
    x: f32,
    y: f32,
    /// Whether the gradient vanishes nearby. At the corner of a lone square, it does not.
    is_stationary: bool,
}

/// Takes one Newton step to where the gradient vanishes. A step that is too long is shortened.
fn step_to_stationary_point(image: &GrayImage, x: usize, y: usize) -> NewtonStep {
    let hessian = Hessian::at(image, x, y);
    let gradient_x = 0.5 * (image.at(x + 1, y) - image.at(x - 1, y));
    let gradient_y = 0.5 * (image.at(x, y + 1) - image.at(x, y - 1));
    let step_x = (hessian.yy * gradient_x - hessian.xy * gradient_y) / hessian.response();
    let step_y = (hessian.xx * gradient_y - hessian.xy * gradient_x) / hessian.response();

    let length = (step_x * step_x + step_y * step_y).sqrt();
    let is_stationary = length < MAX_NEWTON_STEP_PX;
    let fraction = if is_stationary {
        1.0
    } else {
        0.5 * MAX_NEWTON_STEP_PX / length
    };
    NewtonStep {
        x: x as f32 + fraction * step_x,
        y: y as f32 + fraction * step_y,
        is_stationary,
    }
}

/// The brightness on a ring about a saddle.
struct Ring {
    /// The brightest minus the darkest, less a penalty for asymmetry.
    contrast: f32,
    /// The sum of the darkest and the brightest.
    brightness: f32,
}

/// Samples the ring about `x`, `y`. `half_ring` holds the sine and cosine of each direction over
/// half a circle.
fn measure_ring(image: &GrayImage, x: f32, y: f32, half_ring: &[(f32, f32); RING_PAIRS]) -> Ring {
    let mut darkest = f32::MAX;
    let mut brightest = f32::MIN;
    let mut asymmetry = 0.0;
    for (sine, cosine) in half_ring {
        let [sample, opposite] = [RING_RADIUS_PX, -RING_RADIUS_PX]
            .map(|radius| image.sample(x + radius * cosine, y + radius * sine));
        let mean = 0.5 * (sample + opposite);
        darkest = darkest.min(mean);
        brightest = brightest.max(mean);
        asymmetry += (sample - opposite).abs() / RING_PAIRS as f32;
    }
    Ring {
        contrast: (brightest - darkest - asymmetry / MAX_ASYMMETRY).max(0.0),
        brightness: brightest + darkest,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blurred_crossing_is_left_to_a_coarser_level() {
        let crossing = GrayImage::from_fn(200, 200, |x, y| f32::from((x < 100) == (y < 100)));
        let first_level_with_corner = |sigma| {
            let blurred = filter::gaussian_blur(&crossing, sigma);
            let levels = find_on_levels(&Pyramid::new(&blurred));
            levels
                .iter()
                .position(|saddles| saddles.iter().any(|saddle| saddle.corner_score > 0.0))
        };
        assert_eq!(first_level_with_corner(1.0), Some(0));
        assert_eq!(first_level_with_corner(6.0), Some(2));
    }

    #[test]
    fn a_crossing_is_found_at_any_exposure() {
        for white in [1.0, 0.004] {
            let crossing =
                GrayImage::from_fn(
                    40,
                    40,
                    |x, y| if (x < 18) == (y < 21) { white } else { 0.0 },
                );
            let saddles = find(&crossing);
            assert_eq!(saddles.len(), 1);
            assert!(saddles[0].corner_score > 0.5);
            assert!((saddles[0].position - Pixel::new(17.5, 20.5)).norm() < 0.4);
        }
    }

    #[test]
    fn the_corner_of_a_lone_square_scores_zero() {
        let square = GrayImage::from_fn(40, 40, |x, y| f32::from(x < 18 && y < 21));
        assert!(
            find(&square)
                .iter()
                .all(|saddle| saddle.corner_score == 0.0)
        );
    }
}
