//! Line plots as SVG.

use plotters::prelude::*;

use crate::base::{Error, Result};

pub struct Plot<'a> {
    pub title: &'a str,
    /// What x and y measure.
    pub axes: [&'a str; 2],
    pub curves: Vec<(&'a str, Vec<(f64, f64)>)>,
}

impl Plot<'_> {
    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|cause| Error::new(format!("cannot draw \"{}\": {cause}", self.title)))?;
        Ok(svg)
    }

    fn draw(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        const COLOURS: [RGBColor; 3] = [RGBColor(31, 119, 180), RGBColor(230, 110, 20), RGBColor(44, 160, 44)];
        let points = || self.curves.iter().flat_map(|curve| &curve.1);
        let [right, top] =
            [points().map(|point| point.0).fold(1e-9, f64::max), points().map(|point| point.1).fold(1e-9, f64::max)];
        let area = SVGBackend::with_string(svg, (760, 460)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, ("sans-serif", 22))
            .margin(20)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..right, 0.0..top * 1.05)?;
        let tick = |value: &f64| format!("{}", *value as f32);
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).x_desc(self.axes[0]).y_desc(self.axes[1]).label_style(("sans-serif", 15));
        mesh.x_label_formatter(&tick).y_label_formatter(&tick).draw()?;
        for ((name, points), colour) in self.curves.iter().zip(COLOURS.into_iter().cycle()) {
            let line = LineSeries::new(points.iter().copied(), colour.stroke_width(2))
                .point_size(if points.len() < 40 { 2 } else { 0 });
            chart
                .draw_series(line)?
                .label(*name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
        }
        chart
            .configure_series_labels()
            .label_font(("sans-serif", 15))
            .background_style(WHITE)
            .border_style(BLACK.mix(0.2))
            .draw()?;
        area.present()
    }
}
