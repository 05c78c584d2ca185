//! Values as colours, from zero to a round number.

use image::Rgb;

use embercap_core::statistics::quantile;

use crate::html::Html;

/// From blue through violet and orange to pale yellow, ever lighter, so it also reads without colour.
pub const RAMP: [[u8; 3]; 5] = [[46, 64, 138], [128, 72, 168], [222, 86, 110], [252, 154, 62], [253, 236, 150]];
/// For what has no value.
pub const NEUTRAL: Rgb<u8> = Rgb([92, 97, 108]);

pub struct Scale {
    pub top: f64,
    pub unit: &'static str,
}

impl Scale {
    /// Up to the first round number that nearly all values are below.
    pub fn of(values: impl IntoIterator<Item = f64>, unit: &'static str) -> Self {
        let mut sorted: Vec<f64> = values.into_iter().chain([1e-3]).collect();
        sorted.sort_by(f64::total_cmp);
        let high = quantile(&sorted, 0.98).max(1e-3);
        let decade = 10f64.powf(high.log10().floor());
        let step = [1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0].into_iter().find(|step| step * decade >= high);
        Self { top: step.unwrap_or(10.0) * decade, unit }
    }

    pub fn colour(&self, value: Option<f64>) -> Rgb<u8> {
        let Some(value) = value else { return NEUTRAL };
        let place = (value / self.top).clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
        let [below, above] = [place.floor(), place.ceil()].map(|index| RAMP[index as usize].map(f64::from));
        Rgb([0, 1, 2].map(|channel| (below[channel] + (above[channel] - below[channel]) * place.fract()) as u8))
    }

    pub fn legend(&self) -> Html {
        let stops = RAMP.map(|[red, green, blue]| format!("rgb({red},{green},{blue})")).join(",");
        let bar = Html::element("i", &[("style", &format!("background:linear-gradient(90deg,{stops})"))], []);
        Html::block("ramp", [Html::of("span", 0), bar, Html::of("span", format!("{} {}", self.top as f32, self.unit))])
    }
}
