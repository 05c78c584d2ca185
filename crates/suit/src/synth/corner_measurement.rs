//! The suit's corners as a rig would measure them, worked out without images, for takes too long to
//! render.

use nalgebra::{Matrix3, Vector3};

use embercap_core::random::Random;
use embercap_core::scene::{Camera, Mesh, Point, SuitLayout};
use embercap_synth::render::MeshView;

/// Degrees from facing a camera beyond which a code is not read.
const MAX_SQUARE_ANGLE: f64 = 60.0;
/// The height in pixels of the depth map that decides what is occluded.
const DEPTH_MAP_HEIGHT: usize = 240;
/// Metres behind the nearest surface at which a corner is occluded. It allows for the coarse depth
/// map.
const OCCLUSION_TOLERANCE: f64 = 0.02;
/// The standard deviation along each axis in metres, as in triangulation from rendered images.
const NOISE: f32 = 0.0001;

/// Returns, with noise, each corner that at least two cameras see on a wholly visible coded square.
pub fn measure_corners(
    corners: &[Point],
    body: &Mesh,
    layout: &SuitLayout,
    cameras: &[Camera],
    random: &mut Random,
) -> Vec<Option<Point>> {
    let mut view_counts = vec![0; corners.len()];
    for camera in cameras {
        for (count, is_labelled) in view_counts
            .iter_mut()
            .zip(labelled_corners(corners, body, layout, camera))
        {
            *count += usize::from(is_labelled);
        }
    }

    let measure = |(corner, view_count): (&Point, usize)| {
        if view_count >= 2 {
            Some(corner + random.normal_vector(NOISE))
        } else {
            None
        }
    };
    corners.iter().zip(view_counts).map(measure).collect()
}

/// Returns, for each corner, whether it lies on a square whose code the camera can read.
fn labelled_corners(
    corners: &[Point],
    body: &Mesh,
    layout: &SuitLayout,
    camera: &Camera,
) -> Vec<bool> {
    let size = camera.size.unwrap_or([DEPTH_MAP_HEIGHT; 2]);
    let scale = DEPTH_MAP_HEIGHT as f64 / size[1] as f64;
    let matrix = Matrix3::from_diagonal(&Vector3::new(scale, scale, 1.0)) * camera.matrix;
    let coarse_camera = camera.clone().with_matrix(matrix);
    let view = MeshView::new(
        &coarse_camera,
        size.map(|side| (side as f64 * scale).ceil() as usize),
        body,
    );
    let eye = camera.centre();

    let mut is_labelled = vec![false; corners.len()];
    for square in layout.squares() {
        let quad @ [a, b, c, d] = square.corners.map(|corner| corners[corner]);
        let normal = (d - b).cross(&(c - a));
        let faces_camera = normal.angle(&(eye - a)) < MAX_SQUARE_ANGLE.to_radians();
        if faces_camera
            && quad
                .iter()
                .all(|corner| view.is_visible(corner, OCCLUSION_TOLERANCE))
        {
            for corner in square.corners {
                is_labelled[corner] = true;
            }
        }
    }
    is_labelled
}
