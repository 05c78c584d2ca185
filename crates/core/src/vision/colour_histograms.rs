//! A colour model of an object and of its surroundings, as two histograms that decay over time.

use super::background::MAX_LOG_ODDS;
use crate::scene::Colour;

/// The number of bins along the brightness, and along each of two colour differences.
const BINS_PER_AXIS: [usize; 3] = [14, 16, 16];
const BIN_COUNT: usize = BINS_PER_AXIS[0] * BINS_PER_AXIS[1] * BINS_PER_AXIS[2];
/// The range of colour differences that the bins cover. Few surfaces lie further than half of this
/// from grey.
const CHROMA_RANGE: f32 = 0.7;
/// The probability below which a colour is as good as unseen.
const RARE_PROBABILITY: f32 = 3e-4;
/// The floor of a decayed count. Without it, counts would sink into subnormal numbers, which are
/// slow to compute with.
const MIN_COUNT: f32 = 1e-9;

/// Returns the index of a colour's bin in the histograms.
#[inline]
pub fn colour_bin(colour: Colour) -> usize {
    let [red, green, blue] = colour.into();
    let brightness = (red + green + blue) / 3.0;
    let red_green = (red - green) / CHROMA_RANGE + 0.5;
    let yellow_blue = (0.5 * (red + green) - blue) / CHROMA_RANGE + 0.5;

    let mut index = 0;
    for (coordinate, bins) in [brightness, red_green, yellow_blue]
        .into_iter()
        .zip(BINS_PER_AXIS)
    {
        index = index * bins + ((coordinate * bins as f32) as usize).min(bins - 1);
    }
    index
}

/// Histograms of the colours seen on an object and around it.
#[derive(Clone)]
pub struct ColourHistograms {
    /// The count in each bin of the object's colours.
    pub foreground: Vec<f32>,
    /// The count in each bin of the colours around the object.
    pub background: Vec<f32>,
}

impl Default for ColourHistograms {
    fn default() -> Self {
        Self {
            foreground: vec![0.0; BIN_COUNT],
            background: vec![0.0; BIN_COUNT],
        }
    }
}

impl ColourHistograms {
    /// Multiplies the counts of the foreground and of the background by a factor each.
    pub fn decay(&mut self, [foreground_factor, background_factor]: [f32; 2]) {
        scale_counts(&mut self.foreground, foreground_factor);
        scale_counts(&mut self.background, background_factor);
    }

    /// Returns, for each bin, the log-odds that its colour belongs to the object.
    pub fn log_odds(&self) -> Vec<f32> {
        let log_odds = |(foreground, background): (f32, f32)| {
            if foreground + background < 0.1 * RARE_PROBABILITY {
                return 0.0;
            }
            ((foreground + RARE_PROBABILITY) / (background + RARE_PROBABILITY))
                .ln()
                .clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS)
        };
        probabilities(&self.foreground)
            .into_iter()
            .zip(probabilities(&self.background))
            .map(log_odds)
            .collect()
    }
}

fn scale_counts(counts: &mut [f32], factor: f32) {
    for count in counts {
        *count = (*count * factor).max(MIN_COUNT);
    }
}

/// Scales a histogram to sum to one, and blurs it along each of its axes.
fn probabilities(counts: &[f32]) -> Vec<f32> {
    let scale = 1.0 / (counts.iter().sum::<f32>() + 1.0);
    let mut probabilities: Vec<f32> = counts.iter().map(|count| count * scale).collect();
    for stride in [1, BINS_PER_AXIS[2], BINS_PER_AXIS[1] * BINS_PER_AXIS[2]] {
        probabilities = blur_along_axis(&probabilities, stride);
    }
    probabilities
}

/// Mixes each bin with those a `stride` before and after it.
fn blur_along_axis(histogram: &[f32], stride: usize) -> Vec<f32> {
    let mut blurred: Vec<f32> = histogram.iter().map(|centre| 0.7 * centre).collect();
    for (sum, before) in blurred[stride..].iter_mut().zip(histogram) {
        *sum += 0.15 * before;
    }
    for (sum, after) in blurred.iter_mut().zip(&histogram[stride..]) {
        *sum += 0.15 * after;
    }
    blurred
}
