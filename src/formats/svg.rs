//! Drawings for printing, in which a unit is a millimetre.

use std::fmt::Write;

use nalgebra::Vector2;

/// In metres, with y down.
pub type Place = Vector2<f64>;

pub struct Drawing {
    pub size: Place,
    content: String,
}

impl Drawing {
    /// White paper.
    pub fn new(size: Place) -> Self {
        let mut drawing = Self { size, content: String::new() };
        drawing.fill("#fff", [[Place::zeros(), size]]);
        drawing
    }

    fn path(&mut self, attributes: &str, strokes: impl IntoIterator<Item = Vec<Place>>) {
        // Writing to a string cannot fail.
        let _ = write!(self.content, "<path {attributes} d=\"");
        for (index, place) in strokes.into_iter().flat_map(|stroke| stroke.into_iter().enumerate()) {
            let _ = write!(
                self.content,
                "{}{:.2} {:.2}",
                if index == 0 { 'M' } else { 'L' },
                1000.0 * place.x,
                1000.0 * place.y
            );
        }
        self.content += "\"/>\n";
    }

    /// Rectangles by two opposite corners, as one shape, so that no line shows between them.
    pub fn fill(&mut self, colour: &'static str, rectangles: impl IntoIterator<Item = [Place; 2]>) {
        let outline = |[from, to]: [Place; 2]| vec![from, Place::new(to.x, from.y), to, Place::new(from.x, to.y)];
        self.path(&format!("fill=\"{colour}\""), rectangles.into_iter().map(outline));
    }

    /// Lines with a round pen of a `width`. The `name` is of letters and digits.
    pub fn stroke(
        &mut self,
        name: &str,
        colour: &'static str,
        width: f64,
        strokes: impl IntoIterator<Item = Vec<Place>>,
    ) {
        self.path(&format!("class=\"{name}\" stroke=\"{colour}\" stroke-width=\"{:.2}\"", 1000.0 * width), strokes);
    }

    /// One line of our own words, from the left end of its baseline.
    pub fn caption(&mut self, start: Place, height: f64, words: &str) {
        let [x, y, height] = [start.x, start.y, height].map(|metres| 1000.0 * metres);
        let _ = writeln!(
            self.content,
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"{height:.1}\" font-family=\"sans-serif\" fill=\"#e0401c\">{words}</text>"
        );
    }

    pub fn to_svg(&self) -> String {
        let [width, height] = [0, 1].map(|axis| format!("{:.2}", 1000.0 * self.size[axis]));
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}mm\" height=\"{height}mm\" viewBox=\"0 0 {width} {height}\" \
             fill=\"none\" stroke-linecap=\"round\" stroke-linejoin=\"round\">\n{}</svg>\n",
            self.content
        )
    }
}
