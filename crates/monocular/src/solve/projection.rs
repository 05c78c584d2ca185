//! A posed template as the camera sees it: which vertices are visible, and which lie on its
//! contour.

use nalgebra::Vector2;

use embercap_core::scene::{Camera, Pixel, PixelWithDepth, Point};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::distance_transform::{DistanceTransform, ImageRegion};
use embercap_core::vision::raster::{Fragment, ProjectedVertex, rasterise};

use super::ActorTemplate;

/// The margin around loose clothes in which the silhouette is searched for, in metres.
pub const LOOSE_MARGIN: f64 = 0.23;
/// The same margin around anything else.
const TIGHT_MARGIN: f64 = 0.13;
/// The number of contour vertices that a pose needs.
const POSE_CONTOUR_VERTICES: usize = 140;
/// The metres behind the drawn surface from which a vertex is hidden.
const OCCLUSION_TOLERANCE: f64 = 0.025;
/// The metres inside the outline up to which a vertex counts as on it.
const CONTOUR_WIDTH: f64 = 0.003;

/// A vertex on the template's outline.
#[derive(Clone, Copy)]
pub struct ContourVertex {
    pub vertex: usize,
    /// The outward direction in the image.
    pub normal: Vector2<f64>,
    /// The signed distance in pixels from the rasterised outline, which has the same bias as the
    /// image's.
    pub offset: f64,
}

/// Returns as many evenly spaced vertices of a `contour` as a pose needs.
pub fn subsample_contour(contour: &[ContourVertex]) -> Vec<ContourVertex> {
    evenly_spaced(contour.len(), POSE_CONTOUR_VERTICES)
        .map(|index| contour[index])
        .collect()
}

/// A posed template, rasterised in the region of the image around it.
pub struct ProjectedTemplate<'a> {
    /// Each vertex's pixel and depth.
    vertices: Vec<Option<ProjectedVertex>>,
    pub outline: DistanceTransform,
    pub pixels_per_metre: f64,
    triangles: &'a [[usize; 3]],
    /// What is drawn at each pixel of the outline's region.
    fragments: Vec<Option<Fragment>>,
}

impl<'a> ProjectedTemplate<'a> {
    /// Draws a template with its vertices at `positions`. Returns `None` if it is outside the
    /// camera's image.
    pub fn new(camera: &Camera, positions: &[Point], template: &'a ActorTemplate) -> Option<Self> {
        let project = |position: &Point| {
            let PixelWithDepth { pixel, depth } = camera.project_local_for_drawing(position)?;
            Some(ProjectedVertex {
                x: pixel.x,
                y: pixel.y,
                depth,
            })
        };
        let vertices: Vec<Option<ProjectedVertex>> = positions.iter().map(project).collect();
        let total_depth: f64 = positions.iter().map(|position| position.z.abs()).sum();
        let pixels_per_metre = camera.matrix.m22 * positions.len() as f64 / total_depth;

        let search_box = |vertex: usize| {
            let ProjectedVertex { x, y, .. } = vertices[vertex]?;
            let metres = if template.is_loose(vertex) {
                LOOSE_MARGIN
            } else {
                TIGHT_MARGIN
            };
            let margin = Vector2::repeat(metres * pixels_per_metre);
            Some([Pixel::new(x, y) - margin, Pixel::new(x, y) + margin])
        };
        let box_corners = (0..positions.len())
            .step_by(3)
            .filter_map(search_box)
            .flatten();
        let region = ImageRegion::bounding(box_corners, 2.0, camera.size?)?;

        let fragments = draw(template, &vertices, &region);
        let is_inside: Vec<bool> = fragments.iter().map(Option::is_some).collect();
        if !is_inside.contains(&true) {
            return None;
        }
        let outline = DistanceTransform::new(region, &is_inside, LOOSE_MARGIN * pixels_per_metre);
        Some(Self {
            vertices,
            outline,
            pixels_per_metre,
            triangles: &template.model.mesh.triangles,
            fragments,
        })
    }

    /// Returns a vertex's pixel, whether it is hidden or not.
    #[inline]
    pub fn pixel(&self, vertex: usize) -> Option<Pixel> {
        self.vertices[vertex].map(|projected| Pixel::new(projected.x, projected.y))
    }

    /// Returns a vertex's pixel, if nothing hides it.
    pub fn visible_pixel(&self, vertex: usize) -> Option<Pixel> {
        let ProjectedVertex { x, y, depth } = self.vertices[vertex]?;
        let pixel = Pixel::new(x, y);
        let fragment = self.fragments[self.outline.region.pixel_index(&pixel)?];
        fragment
            .is_none_or(|fragment| depth < f64::from(fragment.depth) + OCCLUSION_TOLERANCE)
            .then_some(pixel)
    }

    /// Returns a vertex of the triangle that is drawn at, or nearest to, the region's pixel of this
    /// `index`.
    #[inline]
    pub fn nearest_vertex(&self, index: usize) -> Option<usize> {
        let fragment = self.fragments[index]
            .or_else(|| self.fragments[self.outline.nearest_boundary_pixel(index)?])?;
        Some(self.triangles[fragment.triangle as usize][0])
    }

    /// Returns the vertices that lie on the outline.
    pub fn contour(&self) -> Vec<ContourVertex> {
        let min_rough_offset = -1.6 - CONTOUR_WIDTH as f32 * self.pixels_per_metre as f32;
        let offsets = -0.3 - CONTOUR_WIDTH * self.pixels_per_metre..1.5;
        let contour_vertex = |vertex: usize| {
            let pixel = self.pixel(vertex)?;
            // The nearest pixel's distance rules out most vertices without any interpolation.
            let rough_offset =
                self.outline.distances.pixels()[self.outline.region.pixel_index(&pixel)?];
            if rough_offset > min_rough_offset {
                let offset = self
                    .outline
                    .distance(&pixel)
                    .filter(|offset| offsets.contains(offset))?;
                Some(ContourVertex {
                    vertex,
                    normal: self.outline.normal(&pixel)?,
                    offset,
                })
            } else {
                None
            }
        };
        (0..self.vertices.len())
            .filter_map(contour_vertex)
            .collect()
    }

    /// Returns the intersection over union of the drawn template and a `silhouette`.
    pub fn intersection_over_union(&self, silhouette: &DistanceTransform) -> f64 {
        let outlines = [&self.outline, silhouette];
        let [template_area, silhouette_area] = outlines.map(|outline| {
            outline
                .distances
                .pixels()
                .iter()
                .filter(|&&distance| distance < 0.0)
                .count()
        });

        let first_column = self
            .outline
            .region
            .columns
            .start
            .max(silhouette.region.columns.start);
        let mut intersection = 0;
        for y in self
            .outline
            .region
            .rows
            .clone()
            .filter(|y| silhouette.region.rows.contains(y))
        {
            let [template_row, silhouette_row] = outlines.map(
                |DistanceTransform {
                     region, distances, ..
                 }| {
                    distances
                        .row(y - region.rows.start)
                        .iter()
                        .skip(first_column - region.columns.start)
                },
            );
            let pairs = template_row.zip(silhouette_row);
            intersection += pairs
                .filter(|&(&to_template, &to_mask)| to_template < 0.0 && to_mask < 0.0)
                .count();
        }
        intersection as f64 / (template_area + silhouette_area - intersection) as f64
    }
}

/// Rasterises the template's triangles in a `region`, with its upper and lower halves in parallel.
fn draw(
    template: &ActorTemplate,
    vertices: &[Option<ProjectedVertex>],
    region: &ImageRegion,
) -> Vec<Option<Fragment>> {
    let cull = |&[first, second, third]: &[usize; 3]| {
        let [a, b, c] = [vertices[first]?, vertices[second]?, vertices[third]?];
        let faces_camera = (b.x - a.x) * (c.y - a.y) < (b.y - a.y) * (c.x - a.x);
        // Only loose clothes show their inside.
        (faces_camera || template.is_loose(first)).then_some([a, b, c])
    };
    let triangles: Vec<_> = template.model.mesh.triangles.iter().map(cull).collect();

    let middle = region.rows.start.midpoint(region.rows.end);
    let draw_rows = |rows| rasterise(&triangles, region.columns.clone(), rows);
    let (mut fragments, lower_half) = rayon::join(
        || draw_rows(region.rows.start..middle),
        || draw_rows(middle..region.rows.end),
    );
    fragments.extend(lower_half);
    fragments
}
