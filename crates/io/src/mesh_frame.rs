//! Writes one mesh as Wavefront OBJ or binary PLY, in metres.

use embercap_core::body::PointSource;
use embercap_core::scene::{Colour, Point};

use crate::axes::UpAxis;
use crate::ply;

/// The mesh of one frame, ready to be written.
pub struct MeshFrame<'a> {
    pub vertices: Vec<Point>,
    pub triangles: &'a [[usize; 3]],
    /// How each of the first vertices was found.
    pub sources: &'a [PointSource],
    /// For each vertex, or empty.
    pub colours: &'a [Colour],
    /// The axis that is up in the file.
    pub up: UpAxis,
}

impl MeshFrame<'_> {
    /// Returns the vertices in the file's axes.
    fn positions(&self) -> impl Iterator<Item = [f64; 3]> {
        self.vertices
            .iter()
            .map(|vertex| self.up.export_vector(vertex.coords).into())
    }

    pub fn to_obj(&self) -> Vec<u8> {
        let mut text = format!("# metres, {:?} up\no body\n", self.up);
        for (vertex, [x, y, z]) in self.positions().enumerate() {
            text += &format!("v {x:.6} {y:.6} {z:.6}");
            if let Some(colour) = self.colours.get(vertex) {
                text += &format!(" {:.3} {:.3} {:.3}", colour.x, colour.y, colour.z);
            }
            text.push('\n');
        }

        text += "s 1\n";
        for [first, second, third] in self.triangles {
            text += &format!("f {} {} {}\n", first + 1, second + 1, third + 1);
        }
        text.into_bytes()
    }

    /// Returns a PLY file in which the property `measured` marks the vertices that were measured.
    pub fn to_ply(&self) -> Vec<u8> {
        let mut properties = vec!["uchar measured"];
        if !self.colours.is_empty() {
            properties.extend(ply::COLOUR_PROPERTIES);
        }

        let mut records = Vec::with_capacity(self.vertices.len());
        for (vertex, position) in self.positions().enumerate() {
            let is_measured = self.sources.get(vertex) == Some(&PointSource::Measured);
            let mut record = ply::encode_floats(&position);
            record.push(is_measured.into());
            if let Some(colour) = self.colours.get(vertex) {
                record.extend(ply::encode_colour(colour));
            }
            records.push(record);
        }
        ply::encode_file(
            &format!("metres, {:?} up", self.up),
            &properties,
            &records,
            self.triangles,
        )
    }
}
