//! Line plots as SVG.

use std::ops::Range;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use embercap_core::{Error, Result};

use crate::canvas::BACKGROUND;
use crate::html::Html;
use crate::page::card;

/// The size of a plot, in pixels.
const WIDTH: u32 = 600;
const HEIGHT: u32 = 260;
const CURVE_COLOURS: [RGBColor; 5] = [
    RGBColor(255, 138, 61),
    RGBColor(64, 201, 190),
    RGBColor(150, 140, 255),
    RGBColor(240, 110, 160),
    RGBColor(190, 210, 90),
];
const LABEL_COLOUR: RGBColor = RGBColor(158, 165, 178);
const GRID_COLOUR: RGBColor = RGBColor(44, 48, 58);
/// A long curve is cut into this many segments, of which only the lowest and the highest point are
/// drawn.
const MAX_SEGMENTS: usize = 400;
/// A curve with fewer points than this gets a dot on each.
const DOTTED_CURVE_POINTS: usize = 40;

/// The x and y of each point of a curve.
pub type Curve = Vec<(f64, f64)>;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type DrawResult<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// Some curves that share their axes.
pub struct Plot<'a> {
    pub title: &'a str,
    /// What x and y measure. A plot whose x is `frame` follows a page's player.
    pub axes: [&'a str; 2],
    /// Each curve with its name, which must not come from a user.
    pub curves: Vec<(&'a str, Curve)>,
}

/// A plot that has been drawn.
pub struct PlotSvg {
    /// A picture that stands alone.
    pub svg: String,
    x_axis: XAxis,
}

/// Where the x axis lies in a picture.
struct XAxis {
    /// The columns that it spans, from zero to `max`.
    pixels: Range<i32>,
    max: f64,
}

/// Returns a curve with a point for each frame that has a value.
pub fn curve_by_frame(values: impl IntoIterator<Item = Option<f64>>) -> Curve {
    values
        .into_iter()
        .enumerate()
        .filter_map(|(frame, value)| Some((frame as f64, value?)))
        .collect()
}

impl Plot<'_> {
    /// Draws the plot.
    pub fn to_svg(&self) -> Result<PlotSvg> {
        self.to_svg_with_limits(&[])
    }

    /// Draws the plot in a card, with a `note` below its title.
    pub fn to_card(&self, note: &str) -> Result<Html> {
        self.to_card_with_limits(note, &[])
    }

    /// Like [`Self::to_card`], with dashed lines at the minimum and the maximum that each curve may
    /// have.
    pub fn to_card_with_limits(&self, note: &str, limits: &[[f64; 2]]) -> Result<Html> {
        let PlotSvg { svg, x_axis } = self.to_svg_with_limits(limits)?;
        let left = f64::from(x_axis.pixels.start) / f64::from(WIDTH);
        let right = f64::from(x_axis.pixels.end - 1) / f64::from(WIDTH);
        let class = if self.axes[0] == "frame" {
            "plot timeline"
        } else {
            "plot"
        };

        let plot = Html::element(
            "div",
            &[
                ("class", &class),
                ("data-left", &left),
                ("data-right", &right),
                ("data-last", &x_axis.max),
            ],
            [Html::trusted(svg)],
        );
        Ok(card(self.title, note, [plot]))
    }

    fn to_svg_with_limits(&self, limits: &[[f64; 2]]) -> Result<PlotSvg> {
        let mut svg = String::new();
        match self.draw(&mut svg, limits) {
            Ok(x_axis) => Ok(PlotSvg { svg, x_axis }),
            Err(cause) => Err(Error::new(format!(
                "cannot draw \"{}\": {cause}",
                self.title
            ))),
        }
    }

    fn draw(&self, svg: &mut String, limits: &[[f64; 2]]) -> DrawResult<XAxis> {
        let curves: Vec<Curve> = self
            .curves
            .iter()
            .map(|(_, curve)| points_to_draw(curve))
            .collect();
        let max_x = curves.iter().flatten().map(|&(x, _)| x).fold(1.0, f64::max);
        let has_legend = curves.len() > 1;

        let area = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
        area.fill(&background())?;
        let mut chart = ChartBuilder::on(&area)
            .margin_top(10)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(58)
            .build_cartesian_2d(0.0..max_x, y_range(&curves, limits, has_legend))?;

        self.draw_axes(&mut chart, max_x)?;
        draw_limits(&mut chart, limits, max_x)?;
        for (index, ((name, _), curve)) in self.curves.iter().zip(&curves).enumerate() {
            draw_curve(
                &mut chart,
                name,
                curve,
                CURVE_COLOURS[index % CURVE_COLOURS.len()],
            )?;
        }
        if has_legend {
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::UpperRight)
                .label_font(label_style())
                .background_style(background().mix(0.85))
                .draw()?;
        }

        area.present()?;
        let (pixels, _) = chart.plotting_area().get_pixel_range();
        Ok(XAxis { pixels, max: max_x })
    }

    fn draw_axes(&self, chart: &mut Chart, max_x: f64) -> DrawResult<()> {
        let [x_name, y_name] = self.axes;
        let format_tick = |tick: &f64| (*tick as f32).to_string();
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID_COLOUR)
            .axis_style(GRID_COLOUR)
            .label_style(label_style())
            .x_labels(8.min(max_x as usize + 1))
            .y_labels(6)
            .x_desc(x_name)
            .y_desc(y_name)
            .x_label_formatter(&format_tick)
            .y_label_formatter(&format_tick)
            .draw()
    }
}

fn background() -> RGBColor {
    RGBColor(BACKGROUND[0], BACKGROUND[1], BACKGROUND[2])
}

fn label_style() -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&LABEL_COLOUR)
}

/// Returns the finite points of a curve, thinned to the extremes of each segment if there are many.
fn points_to_draw(curve: &[(f64, f64)]) -> Curve {
    let finite: Curve = curve
        .iter()
        .copied()
        .filter(|(_, y)| y.is_finite())
        .collect();
    if finite.len() <= 2 * MAX_SEGMENTS {
        return finite;
    }
    finite
        .chunks(finite.len().div_ceil(MAX_SEGMENTS))
        .flat_map(extremes)
        .collect()
}

/// Returns the lowest and the highest point of a segment, from left to right.
fn extremes(segment: &[(f64, f64)]) -> [(f64, f64); 2] {
    let mut sorted = segment.to_vec();
    sorted.sort_by(|(_, first_y), (_, second_y)| first_y.total_cmp(second_y));
    let lowest @ (lowest_x, _) = sorted[0];
    let highest @ (highest_x, _) = sorted[sorted.len() - 1];
    if lowest_x < highest_x {
        [lowest, highest]
    } else {
        [highest, lowest]
    }
}

/// Returns the range of the y axis. It starts at zero, unless there are limits.
fn y_range(curves: &[Curve], limits: &[[f64; 2]], has_legend: bool) -> Range<f64> {
    let values = curves
        .iter()
        .flatten()
        .map(|&(_, y)| y)
        .chain(limits.as_flattened().iter().copied());
    let top = values.clone().fold(1e-9, f64::max);
    let bottom = if limits.is_empty() {
        0.0
    } else {
        1.08 * values.fold(0.0, f64::min)
    };
    let headroom = if has_legend { 0.3 } else { 0.08 };
    bottom..top + (top - bottom) * headroom
}

fn draw_limits(chart: &mut Chart, limits: &[[f64; 2]], max_x: f64) -> DrawResult<()> {
    for (curve_limits, colour) in limits.iter().zip(CURVE_COLOURS) {
        for &y in curve_limits {
            chart.draw_series(DashedLineSeries::new(
                [(0.0, y), (max_x, y)],
                14,
                12,
                colour.mix(0.7).into(),
            ))?;
        }
    }
    Ok(())
}

fn draw_curve(chart: &mut Chart, name: &str, curve: &Curve, colour: RGBColor) -> DrawResult<()> {
    let line_width = if curve.len() < MAX_SEGMENTS { 2 } else { 1 };
    let dot_radius = if curve.len() < DOTTED_CURVE_POINTS {
        3
    } else {
        0
    };
    let line = LineSeries::new(
        curve.iter().copied(),
        colour.filled().stroke_width(line_width),
    )
    .point_size(dot_radius);
    chart
        .draw_series(line)?
        .label(name)
        .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    Ok(())
}
