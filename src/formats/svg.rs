//! SVG drawings for printing. Lengths are given in metres, and the file's unit is the millimetre.

use std::fmt::Write;

use nalgebra::Vector2;

const MM_PER_METRE: f64 = 1000.0;

/// A position on the paper in metres, with y down.
//=> PaperPoint
pub type Place = Vector2<f64>;

/// A sheet of paper, and what has been drawn on it.
//=> SvgDrawing
pub struct Drawing {
    /// The width and the height, in metres.
    pub size: Place,
    elements: String,
}

impl Drawing {
    /// Returns a white sheet.
    pub fn new(size: Place) -> Self {
        let mut drawing = Self { size, elements: String::new() };
        drawing.fill("#fff", [[Place::zeros(), size]]);
        drawing
    }

    fn add_path(&mut self, attributes: &str, polylines: impl IntoIterator<Item = Vec<Place>>) {
        // Writing to a string cannot fail.
        let _ = write!(self.elements, "<path {attributes} d=\"");
        for polyline in polylines {
            for (index, point) in polyline.iter().enumerate() {
                let command = if index == 0 { 'M' } else { 'L' };
                let _ = write!(self.elements, "{command}{:.2} {:.2}", MM_PER_METRE * point.x, MM_PER_METRE * point.y);
            }
        }
        self.elements += "\"/>\n";
    }

    /// Fills rectangles, each given by two opposite corners. They form one shape, so that no line shows between them.
    //=> fill_rectangles
    pub fn fill(&mut self, colour: &'static str, rectangles: impl IntoIterator<Item = [Place; 2]>) {
        let outline = |[from, to]: [Place; 2]| vec![from, Place::new(to.x, from.y), to, Place::new(from.x, to.y)];
        self.add_path(&format!("fill=\"{colour}\""), rectangles.into_iter().map(outline));
    }

    /// Draws lines with a round pen of this `width`. The `class` must consist of letters and digits.
    //=> stroke_polylines
    pub fn stroke(
        &mut self,
        class: &str,
        colour: &'static str,
        width: f64,
        polylines: impl IntoIterator<Item = Vec<Place>>,
    ) {
        let width_mm = MM_PER_METRE * width;
        self.add_path(&format!("class=\"{class}\" stroke=\"{colour}\" stroke-width=\"{width_mm:.2}\""), polylines);
    }

    /// Adds one line of `text`, which is not escaped. `start` is the left end of its baseline.
    //=> add_caption
    pub fn caption(&mut self, start: Place, height: f64, text: &str) {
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
