//! Background subtraction with an adaptive mixture of Gaussians for each pixel (Zivkovic and van
//! der Heijden 2006).

use std::ops::Range;

use super::{GrayImage, RgbPlanes};
use crate::scene::Colour;
use crate::vision::distance_transform::ImageRegion;

/// The log-odds of a pixel that is surely foreground. The negative is surely background.
pub const MAX_LOG_ODDS: f32 = 3.0;
/// The log-odds of a darker shade of the background: mostly a shadow, but clothes can look the
/// same.
const SHADOW_LOG_ODDS: f32 = -1.0;
/// The factors by which a shadow or the exposure may multiply a colour.
const SHADOW_GAINS: Range<f32> = 0.5..1.1;
const MODES_PER_PIXEL: usize = 3;

// Variances are summed over the channels. The numerators are in squared 8-bit levels.
const INITIAL_VARIANCE: f32 = 15.0 / 65_025.0;
const MIN_VARIANCE: f32 = 6.0 / 65_025.0;
const MAX_VARIANCE: f32 = 75.0 / 65_025.0;

/// The squared Mahalanobis distance within which a colour belongs to a mode.
const MATCH_THRESHOLD: f32 = 9.0;
/// The squared Mahalanobis distance beyond which a colour is foreground.
const FOREGROUND_THRESHOLD: f32 = 16.0;
/// The fraction of a mixture's weight that foreground may have gathered.
const FOREGROUND_FRACTION: f32 = 0.1;
/// The prior that prunes the modes which too few frames support.
const COMPLEXITY_PRIOR: f32 = 0.05;
/// How long the model remembers. What stands still for a tenth of this becomes background.
const HISTORY_SECONDS: f64 = 30.0;
const MIN_HISTORY_FRAMES: f64 = 30.0;

/// One Gaussian of a mixture.
#[derive(Clone, Copy, Default)]
struct Mode {
    mean: Colour,
    variance: f32,
    weight: f32,
}

/// The modes of one pixel, heaviest first.
type Mixture = [Mode; MODES_PER_PIXEL];

/// How a colour compares with a mixture.
struct Classification {
    foreground_log_odds: f32,
    /// The squared distance to the nearest colour of the background.
    squared_distance: f32,
}

/// The colours of a still scene, learnt from video.
#[derive(Clone)]
pub struct BackgroundModel {
    /// One for each pixel, row by row.
    mixtures: Vec<Mixture>,
    learnt_frames: usize,
    history_frames: f32,
}

/// Updates a mixture with a new colour (equations 4 to 6 and 14 of the paper).
fn update_mixture(modes: &mut Mixture, colour: Colour, learning_rate: f32) {
    let matched = modes.iter().position(|mode| {
        mode.weight > 0.0 && (colour - mode.mean).norm_squared() < MATCH_THRESHOLD * mode.variance
    });
    for mode in modes.iter_mut() {
        mode.weight =
            (mode.weight * (1.0 - learning_rate) - learning_rate * COMPLEXITY_PRIOR).max(0.0);
    }

    // A colour that matches no mode replaces the lightest.
    let mut index = matched.unwrap_or(MODES_PER_PIXEL - 1);
    let mode = &mut modes[index];
    if matched.is_none() {
        *mode = Mode {
            mean: colour,
            variance: INITIAL_VARIANCE,
            weight: 0.0,
        };
    }
    mode.weight += learning_rate;
    let difference = colour - mode.mean;
    let gain = if matched.is_some() {
        learning_rate / mode.weight
    } else {
        0.0
    };
    mode.mean += difference * gain;
    mode.variance = (mode.variance + gain * (difference.norm_squared() - mode.variance))
        .clamp(MIN_VARIANCE, MAX_VARIANCE);

    while index > 0 && modes[index].weight > modes[index - 1].weight {
        modes.swap(index, index - 1);
        index -= 1;
    }
}

#[inline]
fn classify(modes: &Mixture, colour: Colour) -> Classification {
    // Most pixels are well within their heaviest mode.
    let squared_distance = (colour - modes[0].mean).norm_squared();
    if 5.0 * squared_distance < FOREGROUND_THRESHOLD * modes[0].variance {
        return Classification {
            foreground_log_odds: -MAX_LOG_ODDS,
            squared_distance,
        };
    }

    let total_weight: f32 = modes.iter().map(|mode| mode.weight).sum();
    let mut remaining_weight = total_weight;
    let mut log_odds = MAX_LOG_ODDS;
    let mut min_squared_distance = f32::MAX;
    for Mode {
        mean,
        variance,
        weight,
    } in modes
    {
        if remaining_weight <= FOREGROUND_FRACTION * total_weight {
            break;
        }
        let squared_distance = (colour - mean).norm_squared();
        let threshold = FOREGROUND_THRESHOLD * variance;
        let by_distance = (1.5 * MAX_LOG_ODDS * (squared_distance - threshold)
            / (squared_distance + threshold))
            .max(-MAX_LOG_ODDS);

        let gain = colour.dot(mean) / mean.norm_squared().max(1e-6);
        let is_shadow = SHADOW_GAINS.contains(&gain)
            && (colour - mean * gain).norm_squared() < threshold * gain * gain;
        let by_shadow = if is_shadow {
            SHADOW_LOG_ODDS
        } else {
            MAX_LOG_ODDS
        };

        log_odds = log_odds.min(by_distance).min(by_shadow);
        min_squared_distance = min_squared_distance.min(squared_distance);
        remaining_weight -= weight;
    }
    Classification {
        foreground_log_odds: log_odds,
        squared_distance: min_squared_distance,
    }
}

/// Marks as background the pixels on the foreground's edge that are less than half covered.
///
/// Such a pixel differs from the background too, but by less than half as much as its neighbour on
/// the inside.
fn trim_edges(log_odds: &GrayImage, squared_distances: &[f32]) -> GrayImage {
    let width = log_odds.width();
    let pixels = log_odds.pixels();
    let mut trimmed = log_odds.clone();
    for index in (width..pixels.len().saturating_sub(width)).filter(|&index| pixels[index] > 0.0) {
        let is_faint_edge = |outer: usize, inner: usize| {
            pixels[outer] < 0.0 && 4.0 * squared_distances[index] < squared_distances[inner]
        };
        let is_faint_along = |stride: usize| {
            is_faint_edge(index - stride, index + stride)
                || is_faint_edge(index + stride, index - stride)
        };
        if is_faint_along(1) || is_faint_along(width) {
            trimmed.pixels_mut()[index] = -MAX_LOG_ODDS;
        }
    }
    trimmed
}

impl BackgroundModel {
    /// Creates an empty model for images of this size, at a `frame_rate` in frames a second.
    pub fn new([width, height]: [usize; 2], frame_rate: f64) -> Self {
        Self {
            mixtures: vec![Mixture::default(); width * height],
            learnt_frames: 0,
            history_frames: (HISTORY_SECONDS * frame_rate).max(MIN_HISTORY_FRAMES) as f32,
        }
    }

    /// Learns from a frame of the empty scene.
    pub fn learn(&mut self, image: &RgbPlanes) {
        self.learnt_frames += 1;
        self.update(
            image,
            1.0 / self.history_frames.min(self.learnt_frames as f32),
            None,
        );
    }

    /// Follows slow changes of the scene, but not where a `person` is.
    pub fn adapt(&mut self, image: &RgbPlanes, person: Option<&ImageRegion>) {
        self.update(image, 1.0 / self.history_frames, person);
    }

    fn update(&mut self, image: &RgbPlanes, learning_rate: f32, excluded: Option<&ImageRegion>) {
        let [width, _] = image.size();
        for (y, row) in self.mixtures.chunks_mut(width).enumerate() {
            let excluded_columns = match excluded {
                Some(region) if region.rows.contains(&y) => region.columns.clone(),
                _ => 0..0,
            };
            for (x, mixture) in row.iter_mut().enumerate() {
                if !excluded_columns.contains(&x) {
                    update_mixture(mixture, image.at(x, y), learning_rate);
                }
            }
        }
    }

    /// Returns the log-odds that each pixel is foreground.
    pub fn subtract(&self, image: &RgbPlanes) -> GrayImage {
        let [width, height] = image.size();
        let [red, green, blue] = image.channels().map(GrayImage::pixels);
        let mut log_odds = GrayImage::filled(width, height, 0.0);
        let mut squared_distances = vec![0.0; width * height];

        let outputs = log_odds.pixels_mut().iter_mut().zip(&mut squared_distances);
        for (i, (mixture, (log_odds, squared_distance))) in
            self.mixtures.iter().zip(outputs).enumerate()
        {
            let classification = classify(mixture, Colour::new(red[i], green[i], blue[i]));
            *log_odds = classification.foreground_log_odds;
            *squared_distance = classification.squared_distance;
        }
        trim_edges(&log_odds, &squared_distances)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flicker_and_shadows_are_background_and_a_new_object_becomes_it_unless_excluded() {
        let uniform = |colour: [f32; 3]| RgbPlanes {
            planes: colour.map(|level| GrayImage::filled(8, 4, level)),
        };
        let wall = uniform([0.6, 0.5, 0.4]);
        let lamp = uniform([0.9, 0.9, 1.0]);
        let shadow = uniform([0.42, 0.35, 0.28]);
        let object = uniform([0.2, 0.5, 0.3]);

        let mut background = BackgroundModel::new([8, 4], 1.0);
        for _ in 0..5 {
            background.learn(&wall);
            background.learn(&lamp);
        }
        let log_odds =
            [&wall, &lamp, &shadow, &object].map(|image| background.subtract(image).at(3, 2));
        assert_eq!(
            log_odds,
            [-MAX_LOG_ODDS, -MAX_LOG_ODDS, SHADOW_LOG_ODDS, MAX_LOG_ODDS]
        );

        let left_half = ImageRegion {
            columns: 0..4,
            rows: 0..4,
        };
        for _ in 0..30 {
            background.adapt(&object, Some(&left_half));
        }
        assert_eq!(
            [1, 6].map(|x| background.subtract(&object).at(x, 2)),
            [MAX_LOG_ODDS, -MAX_LOG_ODDS]
        );
    }
}
