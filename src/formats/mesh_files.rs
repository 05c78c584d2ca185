//! One mesh as Wavefront OBJ or binary PLY, in metres.

use super::axes::Up;
use crate::body::Source;
use crate::scene::Point;

/// The vertices of a frame, with the sources of the first ones.
pub struct MeshFrame<'a> {
    pub vertices: Vec<Point>,
    pub triangles: &'a [[usize; 3]],
    pub sources: &'a [Source],
    pub up: Up,
}

impl MeshFrame<'_> {
    fn places(&self) -> impl Iterator<Item = [f64; 3]> {
        self.vertices.iter().map(|vertex| self.up.write(vertex.coords).into())
    }

    pub fn to_obj(&self) -> Vec<u8> {
        let vertices = self.places().map(|[x, y, z]| format!("v {x:.6} {y:.6} {z:.6}\n"));
        let faces = self.triangles.iter().map(|[a, b, c]| format!("f {} {} {}\n", a + 1, b + 1, c + 1));
        let title = format!("# metres, {:?} up\no body\n", self.up);
        [title].into_iter().chain(vertices).chain(["s 1\n".into()]).chain(faces).collect::<String>().into_bytes()
    }

    pub fn to_ply(&self) -> Vec<u8> {
        let header = format!(
            "ply\nformat binary_little_endian 1.0\ncomment metres, {:?} up\nelement vertex {}\n\
             property float x\nproperty float y\nproperty float z\nproperty uchar measured\n\
             element face {}\nproperty list uchar int vertex_indices\nend_header\n",
            self.up,
            self.vertices.len(),
            self.triangles.len()
        );
        let mut bytes = header.into_bytes();
        for (vertex, place) in self.places().enumerate() {
            bytes.extend(place.map(|metres| (metres as f32).to_le_bytes()).as_flattened());
            bytes.push((self.sources.get(vertex) == Some(&Source::Measured)).into());
        }
        for triangle in self.triangles {
            bytes.push(3);
            bytes.extend(triangle.map(|vertex| (vertex as i32).to_le_bytes()).as_flattened());
        }
        bytes
    }
}
