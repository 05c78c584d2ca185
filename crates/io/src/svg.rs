//! SVG drawings for printing. Lengths are given in metres, and the file's unit is the millimetre.

use std::fmt::Write;

use nalgebra::Vector2;

const MM_PER_METRE: f64 = 1000.0;

/// A position on the paper in metres, with y down.
pub type PaperPoint = Vector2<f64>;

/// A sheet of paper, and what has been drawn on it.
pub struct SvgDrawing {
    /// The width and the height, in metres.
    pub size: PaperPoint,
    elements: String,
}

impl SvgDrawing {
    /// Returns a white sheet.
    pub fn new(size: PaperPoint) -> Self {
        let mut drawing = Self {
            size,
            elements: String::new(),
        };
        drawing.fill_rectangles("#fff", [[PaperPoint::zeros(), size]]);
        drawing
    }

    fn add_path(&mut self, attributes: &str, polylines: impl IntoIterator<Item = Vec<PaperPoint>>) {
        // Writing to a string cannot fail.
        let _ = write!(self.elements, "<path {attributes} d=\"");
        for polyline in polylines {
            for (index, point) in polyline.iter().enumerate() {
                let command = if index == 0 { 'M' } else { 'L' };
                let _ = write!(
                    self.elements,
                    "{command}{:.2} {:.2}",
                    MM_PER_METRE * point.x,
                    MM_PER_METRE * point.y
                );
            }
        }
        self.elements += "\"/>\n";
    }

    /// Fills rectangles, each given by two opposite corners. They form one shape, so that no line
    /// shows between them.
    pub fn fill_rectangles(
        &mut self,
        colour: &'static str,
        rectangles: impl IntoIterator<Item = [PaperPoint; 2]>,
    ) {
        let outline = |[from, to]: [PaperPoint; 2]| {
            vec![
                from,
                PaperPoint::new(to.x, from.y),
                to,
                PaperPoint::new(from.x, to.y),
            ]
        };
        self.add_path(
            &format!("fill=\"{colour}\""),
            rectangles.into_iter().map(outline),
        );
    }

    /// Draws lines with a round pen of this `width`. The `class` must consist of letters and
    /// digits.
    pub fn stroke_polylines(
        &mut self,
        class: &str,
        colour: &'static str,
        width: f64,
        polylines: impl IntoIterator<Item = Vec<PaperPoint>>,
    ) {
        let width_mm = MM_PER_METRE * width;
        self.add_path(
            &format!("class=\"{class}\" stroke=\"{colour}\" stroke-width=\"{width_mm:.2}\""),
            polylines,
        );
    }

    /// Adds one line of `text`, which is not escaped. `start` is the left end of its baseline.
    pub fn add_caption(&mut self, start: PaperPoint, height: f64, text: &str) {
        let [x, y, height] = [start.x, start.y, height].map(|metres| MM_PER_METRE * metres);
        let _ = writeln!(
            self.elements,
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"{height:.1}\" font-family=\"sans-serif\" \
             fill=\"#e0401c\">{text}</text>"
        );
    }

    pub fn to_svg(&self) -> String {
        let width = format!("{:.2}", MM_PER_METRE * self.size.x);
        let height = format!("{:.2}", MM_PER_METRE * self.size.y);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}mm\" height=\"{height}mm\" \
             viewBox=\"0 0 {width} {height}\" fill=\"none\" stroke-linecap=\"round\" stroke-linejoin=\"round\">\n\
             {}</svg>\n",
            self.elements
        )
    }
}
