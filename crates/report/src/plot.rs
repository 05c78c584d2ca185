//! Line plots as SVG.

use std::ops::Range;

use plotters::prelude::*;

use embercap_core::{Error, Result};

use crate::canvas::PAPER;
use crate::html::Html;
use crate::page::card;

const SIZE: (u32, u32) = (600, 260);
const COLOURS: [RGBColor; 5] = [
    RGBColor(255, 138, 61),
    RGBColor(64, 201, 190),
    RGBColor(150, 140, 255),
    RGBColor(240, 110, 160),
    RGBColor(190, 210, 90),
];
/// A longer curve keeps the least and the most of each of this many stretches.
const STRETCHES: usize = 400;

pub struct Plot<'a> {
    pub title: &'a str,
    /// What x and y measure. A plot by `frame` follows a page's player.
    pub axes: [&'a str; 2],
    /// Names are our own words, not a user's.
    pub curves: Vec<(&'a str, Vec<(f64, f64)>)>,
}

pub struct Drawn {
    pub svg: String,
    /// The pixels that x spans, from zero to `last`.
    span: Range<i32>,
    last: f64,
}

/// A curve with a point for each frame that has a value.
pub fn by_frame(values: impl IntoIterator<Item = Option<f64>>) -> Vec<(f64, f64)> {
    values.into_iter().enumerate().filter_map(|(frame, value)| Some((frame as f64, value?))).collect()
}

fn thinned(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let extremes = |stretch: &[(f64, f64)]| {
        let mut sorted = stretch.to_vec();
        sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (least, most) = (sorted[0], sorted[sorted.len() - 1]);
        if least.0 < most.0 { [least, most] } else { [most, least] }
    };
    if points.len() <= 2 * STRETCHES {
        points.to_vec()
    } else {
        points.chunks(points.len().div_ceil(STRETCHES)).flat_map(extremes).collect()
    }
}

impl Plot<'_> {
    /// A picture that stands alone.
    pub fn to_svg(&self) -> Result<Drawn> {
        self.drawn(&[])
    }

    fn drawn(&self, limits: &[[f64; 2]]) -> Result<Drawn> {
        let mut svg = String::new();
        let (span, last) = self
            .draw(&mut svg, limits)
            .map_err(|cause| Error::new(format!("cannot draw \"{}\": {cause}", self.title)))?;
        Ok(Drawn { svg, span, last })
    }

    pub fn to_card(&self, note: &str) -> Result<Html> {
        self.to_card_within(note, &[])
    }

    /// With the least and the most that each curve may be.
    pub fn to_card_within(&self, note: &str, limits: &[[f64; 2]]) -> Result<Html> {
        let Drawn { svg, span, last } = self.drawn(limits)?;
        let [left, right] = [span.start, span.end - 1].map(|pixel| f64::from(pixel) / f64::from(SIZE.0));
        let class = if self.axes[0] == "frame" { "plot timeline" } else { "plot" };
        let attributes: [(_, &dyn std::fmt::Display); 4] =
            [("class", &class), ("data-left", &left), ("data-right", &right), ("data-last", &last)];
        Ok(card(self.title, note, [Html::element("div", &attributes, [Html::trusted(svg)])]))
    }

    fn draw(
        &self,
        svg: &mut String,
        limits: &[[f64; 2]],
    ) -> Result<(Range<i32>, f64), DrawingAreaErrorKind<std::io::Error>> {
        let finite = |points: &[(f64, f64)]| Vec::from_iter(points.iter().copied().filter(|point| point.1.is_finite()));
        let curves = Vec::from_iter(self.curves.iter().map(|(name, points)| (*name, thinned(&finite(points)))));
        let points = || curves.iter().flat_map(|curve| &curve.1);
        let heights = || points().map(|point| point.1).chain(limits.as_flattened().iter().copied());
        let (right, top) = (points().map(|point| point.0).fold(1.0, f64::max), heights().fold(1e-9, f64::max));
        let bottom = if limits.is_empty() { 0.0 } else { 1.08 * heights().fold(0.0, f64::min) };
        let (ink, faint) = (RGBColor(158, 165, 178), RGBColor(44, 48, 58));
        let (paper, font) = (RGBColor(PAPER[0], PAPER[1], PAPER[2]), ("sans-serif", 15).into_font().color(&ink));
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        area.fill(&paper)?;
        let mut chart = ChartBuilder::on(&area)
            .margin_top(10)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(58)
            .build_cartesian_2d(0.0..right, bottom..top + (top - bottom) * if curves.len() > 1 { 0.3 } else { 0.08 })?;
        let tick = |value: &f64| format!("{}", *value as f32);
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh().max_light_lines(0).bold_line_style(faint).axis_style(faint).label_style(font.clone());
        mesh.x_labels(8.min(right as usize + 1)).y_labels(6).x_desc(self.axes[0]).y_desc(self.axes[1]);
        mesh.x_label_formatter(&tick).y_label_formatter(&tick).draw()?;
        for (level, colour) in limits.iter().zip(COLOURS).flat_map(|(both, colour)| both.map(|own| (own, colour))) {
            chart.draw_series(DashedLineSeries::new([(0.0, level), (right, level)], 14, 12, colour.mix(0.7).into()))?;
        }
        for ((name, points), colour) in curves.iter().zip(COLOURS.into_iter().cycle()) {
            let style = colour.filled().stroke_width(if points.len() < STRETCHES { 2 } else { 1 });
            let line = LineSeries::new(points.iter().copied(), style).point_size(if points.len() < 40 { 3 } else { 0 });
            chart
                .draw_series(line)?
                .label(*name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
        }
        if curves.len() > 1 {
            let mut legend = chart.configure_series_labels();
            legend
                .position(SeriesLabelPosition::UpperRight)
                .label_font(font)
                .background_style(paper.mix(0.85))
                .draw()?;
        }
        area.present().map(|()| (chart.plotting_area().get_pixel_range().0, right))
    }
}
