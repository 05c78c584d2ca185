//! Values as colours, from zero to a round number.

use image::Rgb;

use embercap_core::statistics::quantile;

use crate::html::Html;

/// From blue through violet and orange to pale yellow. It grows ever lighter, so it also reads
/// without colour.
pub const RAMP: [[u8; 3]; 5] = [
    [46, 64, 138],
    [128, 72, 168],
    [222, 86, 110],
    [252, 154, 62],
    [253, 236, 150],
];
/// The colour of what has no value.
pub const NEUTRAL: Rgb<u8> = Rgb([92, 97, 108]);

/// A scale ends at no less than this, even if all values are zero.
const SMALLEST_MAX: f64 = 1e-3;
/// A scale ends at one of these, times a power of ten.
const ROUND_NUMBERS: [f64; 8] = [1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0];

/// A mapping from values to the colours of the [`RAMP`].
pub struct ColourScale {
    /// The value that gets the last colour.
    pub max: f64,
    pub unit: &'static str,
}

impl ColourScale {
    /// Returns a scale up to the first round number that nearly all `values` are below.
    pub fn covering(values: impl IntoIterator<Item = f64>, unit: &'static str) -> Self {
        let mut sorted: Vec<f64> = values.into_iter().chain([SMALLEST_MAX]).collect();
        sorted.sort_by(f64::total_cmp);
        let high_value = quantile(&sorted, 0.98).max(SMALLEST_MAX);

        let decade = 10f64.powf(high_value.log10().floor());
        let factor = ROUND_NUMBERS
            .into_iter()
            .find(|factor| factor * decade >= high_value)
            .unwrap_or(10.0);
        Self {
            max: factor * decade,
            unit,
        }
    }

    /// Returns the colour of a value, or [`NEUTRAL`] if there is none.
    pub fn colour(&self, value: Option<f64>) -> Rgb<u8> {
        let Some(value) = value else { return NEUTRAL };
        let position = (value / self.max).clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
        let below = RAMP[position.floor() as usize].map(f64::from);
        let above = RAMP[position.ceil() as usize].map(f64::from);
        Rgb([0, 1, 2].map(|channel| {
            (below[channel] + (above[channel] - below[channel]) * position.fract()) as u8
        }))
    }

    /// Returns a bar of the colours, between the values at its ends.
    pub fn legend(&self) -> Html {
        let stops = RAMP
            .map(|[red, green, blue]| format!("rgb({red},{green},{blue})"))
            .join(",");
        let bar = Html::element(
            "i",
            &[(
                "style",
                &format!("background:linear-gradient(90deg,{stops})"),
            )],
            [],
        );
        let max_label = format!("{} {}", self.max as f32, self.unit);
        Html::div(
            "ramp",
            [
                Html::text_element("span", 0),
                bar,
                Html::text_element("span", max_label),
            ],
        )
    }
}
