use nalgebra::Vector3;

use super::{Colour, Mesh, Oriented, Point};

/// The part of a surface that one sensor sees at one instant.
#[derive(Debug, Clone, Default)]
pub struct SurfaceScan {
    pub(crate) mesh: Mesh,
    pub(crate) normals: Vec<Vector3<f64>>,
    /// For each point, or empty.
    pub(crate) colours: Vec<Colour>,
    /// The share of a frame by which it was taken after its frame's instant; negative if before.
    pub delay: f64,
}

impl SurfaceScan {
    /// Of some `points` in the world, each with its outward normal. Those without a place or a direction are left out.
    pub fn new(points: impl IntoIterator<Item = (Point, Vector3<f64>)>) -> Self {
        let sound = |(place, normal): (Point, Vector3<f64>)| {
            Some((place, normal.try_normalize(1e-9)?))
                .filter(|own| place.coords.norm() < 1e6 && own.1.sum().is_finite())
        };
        let (vertices, normals) = points.into_iter().filter_map(sound).unzip();
        Self { mesh: Mesh { vertices, triangles: Vec::new() }, normals, ..Self::default() }
    }

    /// In the world.
    pub fn points(&self) -> &[Point] {
        &self.mesh.vertices
    }

    /// For each point; outward, and of unit length.
    pub fn normals(&self) -> &[Vector3<f64>] {
        &self.normals
    }

    /// Anticlockwise from outside. A scan of loose points has none.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.mesh.triangles
    }

    /// Keeps the points that are `wanted`, such as those on the stage, and the triangles between them.
    pub fn retain(&mut self, wanted: impl Fn(&Point, &Vector3<f64>) -> bool) {
        let kept =
            Vec::from_iter((0..self.normals.len()).filter(|&own| wanted(&self.mesh.vertices[own], &self.normals[own])));
        let mut numbers = vec![None; self.normals.len()];
        kept.iter().enumerate().for_each(|(new, &old)| numbers[old] = Some(new));
        let triangle = |&[a, b, c]: &[usize; 3]| Some([numbers[a]?, numbers[b]?, numbers[c]?]);
        self.mesh.triangles = self.mesh.triangles.iter().filter_map(triangle).collect();
        self.mesh.vertices = kept.iter().map(|&own| self.mesh.vertices[own]).collect();
        self.normals = kept.iter().map(|&own| self.normals[own]).collect();
        self.colours = kept.iter().filter_map(|&own| self.colours.get(own).copied()).collect();
    }

    pub(crate) fn at(&self, point: usize) -> Oriented {
        Oriented { place: self.mesh.vertices[point], normal: self.normals[point] }
    }

    pub(crate) fn oriented(&self) -> impl Iterator<Item = Oriented> + Clone {
        (0..self.normals.len()).map(|point| self.at(point))
    }
}
