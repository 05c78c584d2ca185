//! One mesh as Wavefront OBJ or binary PLY, in metres.

use super::axes::Up;
use super::ply;
use crate::body::Source;
use crate::scene::{Colour, Point};

/// The vertices of a frame, with the sources of the first ones.
pub struct MeshFrame<'a> {
    pub vertices: Vec<Point>,
    pub triangles: &'a [[usize; 3]],
    pub sources: &'a [Source],
    /// For each vertex, or empty.
    pub colours: &'a [Colour],
    pub up: Up,
}

impl MeshFrame<'_> {
    fn places(&self) -> impl Iterator<Item = [f64; 3]> {
        self.vertices.iter().map(|vertex| self.up.write(vertex.coords).into())
    }

    pub fn to_obj(&self) -> Vec<u8> {
        let colour =
            |vertex: usize| self.colours.get(vertex).map(|own| format!(" {:.3} {:.3} {:.3}", own.x, own.y, own.z));
        let vertices = (self.places().enumerate())
            .map(|(vertex, [x, y, z])| format!("v {x:.6} {y:.6} {z:.6}{}\n", colour(vertex).unwrap_or_default()));
        let faces = self.triangles.iter().map(|[a, b, c]| format!("f {} {} {}\n", a + 1, b + 1, c + 1));
        let title = format!("# metres, {:?} up\no body\n", self.up);
        [title].into_iter().chain(vertices).chain(["s 1\n".into()]).chain(faces).collect::<String>().into_bytes()
    }

    pub fn to_ply(&self) -> Vec<u8> {
        let vertex = |(vertex, place): (usize, [f64; 3])| {
            let mut bytes = ply::floats(&place);
            bytes.push((self.sources.get(vertex) == Some(&Source::Measured)).into());
            bytes.extend(self.colours.get(vertex).into_iter().flat_map(ply::colour_bytes));
            bytes
        };
        let mut properties = vec!["uchar measured"];
        properties.extend(self.colours.first().into_iter().flat_map(|_| ply::COLOUR_PROPERTIES));
        let vertices = Vec::from_iter(self.places().enumerate().map(vertex));
        ply::binary(&format!("metres, {:?} up", self.up), &properties, &vertices, self.triangles)
    }
}
