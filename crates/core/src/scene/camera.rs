//! Calibrated cameras, their lenses, and rigs of them.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};

use super::{Pixel, Point};

/// Metres in front of a camera below which a point has no projection.
const MIN_DEPTH: f64 = 1e-9;

/// The distortion of a lens, with OpenCV's models and coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Lens {
    /// `k1 k2 p1 p2 k3 k4 k5 k6`. All zero is a pinhole.
    Rational([f64; 8]),
    /// `k1 k2 k3 k4` of the equidistant model.
    Fisheye([f64; 4]),
}

impl Lens {
    /// Returns the coefficients in OpenCV's order.
    pub fn coefficients(&self) -> &[f64] {
        match self {
            Self::Rational(coefficients) => coefficients,
            Self::Fisheye(coefficients) => coefficients,
        }
    }

    #[doc(hidden)]
    pub fn coefficients_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Rational(coefficients) => coefficients,
            Self::Fisheye(coefficients) => coefficients,
        }
    }

    /// Distorts a point of the plane z = 1, and returns it with its Jacobian by the `ideal` point.
    #[inline]
    #[doc(hidden)]
    pub fn distort(&self, ideal: Vector2<f64>) -> (Vector2<f64>, Matrix2<f64>) {
        match *self {
            Self::Rational(coefficients) => distort_rational(ideal, coefficients),
            Self::Fisheye(coefficients) => distort_fisheye(ideal, coefficients),
        }
    }

    /// Inverts [`Self::distort`] by Newton's method. Returns `None` where the model has no inverse.
    fn undistort(&self, distorted: Vector2<f64>) -> Option<Vector2<f64>> {
        const MAX_ITERATIONS: usize = 30;
        const SQUARED_TOLERANCE: f64 = 1e-22;

        let mut ideal = distorted;
        for _ in 0..MAX_ITERATIONS {
            let (estimate, jacobian) = self.distort(ideal);
            let residual = estimate - distorted;
            if residual.norm_squared() < SQUARED_TOLERANCE {
                return Some(ideal);
            }
            ideal -= jacobian.try_inverse()? * residual;
        }
        None
    }
}

/// Scales a point by a function of its squared radius r², given that function's value and
/// derivative. Returns the point with its Jacobian.
#[inline]
fn scale_radially(
    ideal: Vector2<f64>,
    scale: f64,
    scale_by_r2: f64,
) -> (Vector2<f64>, Matrix2<f64>) {
    let jacobian = Matrix2::identity() * scale + ideal * ideal.transpose() * (2.0 * scale_by_r2);
    (ideal * scale, jacobian)
}

#[inline]
fn distort_rational(
    ideal: Vector2<f64>,
    [k1, k2, p1, p2, k3, k4, k5, k6]: [f64; 8],
) -> (Vector2<f64>, Matrix2<f64>) {
    let r2 = ideal.norm_squared();
    let numerator = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3));
    let numerator_by_r2 = k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3);
    let denominator = 1.0 + r2 * (k4 + r2 * (k5 + r2 * k6));
    let denominator_by_r2 = k4 + r2 * (2.0 * k5 + 3.0 * r2 * k6);
    let scale_by_r2 = (numerator_by_r2 * denominator - numerator * denominator_by_r2)
        / (denominator * denominator);
    let (radial, radial_jacobian) = scale_radially(ideal, numerator / denominator, scale_by_r2);

    let x = ideal.x;
    let y = ideal.y;
    let tangential = Vector2::new(
        2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
        p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
    );
    let off_diagonal = 2.0 * (p1 * x + p2 * y);
    let tangential_jacobian = Matrix2::new(
        2.0 * p1 * y + 6.0 * p2 * x,
        off_diagonal,
        off_diagonal,
        6.0 * p1 * y + 2.0 * p2 * x,
    );

    (radial + tangential, radial_jacobian + tangential_jacobian)
}

#[inline]
fn distort_fisheye(
    ideal: Vector2<f64>,
    [k1, k2, k3, k4]: [f64; 4],
) -> (Vector2<f64>, Matrix2<f64>) {
    let r2 = ideal.norm_squared();
    if r2 < 1e-16 {
        return scale_radially(ideal, 1.0, 0.0);
    }

    let r = r2.sqrt();
    let theta = r.atan();
    let theta2 = theta * theta;
    let distorted_r = theta * (1.0 + theta2 * (k1 + theta2 * (k2 + theta2 * (k3 + theta2 * k4))));
    let distorted_by_theta =
        1.0 + theta2 * (3.0 * k1 + theta2 * (5.0 * k2 + theta2 * (7.0 * k3 + theta2 * 9.0 * k4)));
    let distorted_by_r = distorted_by_theta / (1.0 + r2);
    scale_radially(
        ideal,
        distorted_r / r,
        (distorted_by_r * r - distorted_r) / (2.0 * r * r2),
    )
}

/// Where a camera sees a point.
#[derive(Debug, Clone, Copy)]
pub struct PixelWithDepth {
    pub pixel: Pixel,
    /// Metres along the camera's axis.
    pub depth: f64,
}

/// A calibrated camera. It looks along its +Z, with +X to the right of the image and +Y down.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Camera {
    /// The name, which matches the camera to its video or folder of images.
    pub name: String,
    /// Width and height in pixels, where the calibration states them.
    pub size: Option<[usize; 2]>,
    /// OpenCV's camera matrix.
    pub matrix: Matrix3<f64>,
    /// The distortion.
    pub lens: Lens,
    /// The pose, in metres.
    pub camera_from_world: Isometry3<f64>,
    /// Caliscope's `rotation_count`: the clockwise quarter turns that would make its picture
    /// upright.
    #[doc(hidden)]
    pub quarter_turns_to_upright: u8,
    /// The synchronisation: frame `n + frame_offset` of this camera's recording shows frame `n` of
    /// the take.
    #[doc(hidden)]
    pub frame_offset: isize,
}

impl Camera {
    /// Creates a pinhole camera of unstated size. Set the other fields as needed.
    pub fn new(
        name: impl Into<String>,
        matrix: Matrix3<f64>,
        camera_from_world: Isometry3<f64>,
    ) -> Self {
        Self {
            name: name.into(),
            size: None,
            matrix,
            lens: Lens::Rational([0.0; 8]),
            camera_from_world,
            quarter_turns_to_upright: 0,
            frame_offset: 0,
        }
    }

    /// Returns the camera with another name.
    pub fn with_name(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// Returns the camera with this width and height.
    pub fn with_size(self, size: Option<[usize; 2]>) -> Self {
        Self { size, ..self }
    }

    /// Returns the camera with another camera matrix.
    pub fn with_matrix(self, matrix: Matrix3<f64>) -> Self {
        Self { matrix, ..self }
    }

    /// Returns the camera with this distortion.
    pub fn with_lens(self, lens: Lens) -> Self {
        Self { lens, ..self }
    }

    /// Returns the camera with another pose.
    pub fn with_pose(self, camera_from_world: Isometry3<f64>) -> Self {
        Self {
            camera_from_world,
            ..self
        }
    }

    /// Returns the camera with Caliscope's `rotation_count`.
    #[doc(hidden)]
    pub fn with_quarter_turns_to_upright(self, quarter_turns_to_upright: u8) -> Self {
        Self {
            quarter_turns_to_upright,
            ..self
        }
    }

    /// Projects a world point to a pixel, which may be outside the image. Returns `None` behind the
    /// camera.
    pub fn project(&self, point: &Point) -> Option<Pixel> {
        self.project_with_jacobian(point).map(|(pixel, _)| pixel)
    }

    /// Returns the pixel at which a world point is drawn, and its depth.
    ///
    /// Far off the axis a lens polynomial folds back into the image, so nothing is drawn there.
    #[doc(hidden)]
    pub fn project_for_drawing(&self, point: &Point) -> Option<PixelWithDepth> {
        self.project_local_for_drawing(&(self.camera_from_world * point))
    }

    /// Does as [`Self::project_for_drawing`], for a point in the camera's frame.
    #[inline]
    #[doc(hidden)]
    pub fn project_local_for_drawing(&self, local: &Point) -> Option<PixelWithDepth> {
        /// The squared radius on the plane z = 1 up to which points are drawn: 63° off the axis.
        const MAX_SQUARED_RADIUS: f64 = 4.0;

        let ideal = local.xy().coords / local.z;
        (local.z > MIN_DEPTH && ideal.norm_squared() < MAX_SQUARED_RADIUS).then(|| {
            let (distorted, _) = self.lens.distort(ideal);
            PixelWithDepth {
                pixel: self.apply_matrix(distorted),
                depth: local.z,
            }
        })
    }

    /// Returns the projection of a world point, and its Jacobian by that point.
    #[doc(hidden)]
    pub fn project_with_jacobian(&self, point: &Point) -> Option<(Pixel, Matrix2x3<f64>)> {
        let local = self.camera_from_world * point;
        (local.z > MIN_DEPTH).then(|| {
            let ideal = local.xy().coords / local.z;
            let (distorted, distorted_by_ideal) = self.lens.distort(ideal);

            let pixel_by_distorted = self.matrix.fixed_view::<2, 2>(0, 0);
            let ideal_by_local = Matrix2x3::new(1.0, 0.0, -ideal.x, 0.0, 1.0, -ideal.y) / local.z;
            let local_by_world = self.camera_from_world.rotation.to_rotation_matrix();
            let jacobian =
                pixel_by_distorted * distorted_by_ideal * ideal_by_local * local_by_world.matrix();
            (self.apply_matrix(distorted), jacobian)
        })
    }

    /// Returns the pixel of a distorted point on the plane z = 1.
    #[inline]
    fn apply_matrix(&self, distorted: Vector2<f64>) -> Pixel {
        (self.matrix * distorted.push(1.0)).xy().into()
    }

    /// Returns where a pixel's ray crosses the camera's plane z = 1, or `None` where the lens model
    /// has no inverse.
    pub fn unproject(&self, pixel: &Pixel) -> Option<Vector2<f64>> {
        let matrix = &self.matrix;
        let y = (pixel.y - matrix.m23) / matrix.m22;
        let x = (pixel.x - matrix.m13 - matrix.m12 * y) / matrix.m11;
        self.lens.undistort(Vector2::new(x, y))
    }

    /// Returns the camera whose image is this one's, of this width and height, rotated clockwise by
    /// `quarter_turns`.
    ///
    /// A rotation drops any skew.
    #[doc(hidden)]
    pub fn rotated(&self, quarter_turns: u8, [width, height]: [usize; 2]) -> Self {
        if quarter_turns == 0 {
            return self.clone();
        }

        let matrix = &self.matrix;
        let centre_x = (height - 1) as f64 - matrix.m23;
        let mut rotated = Self {
            name: self.name.clone(),
            size: Some([height, width]),
            matrix: Matrix3::new(
                matrix.m22, 0.0, centre_x, 0.0, matrix.m11, matrix.m13, 0.0, 0.0, 1.0,
            ),
            camera_from_world: Isometry3::rotation(Vector3::z() * FRAC_PI_2)
                * self.camera_from_world,
            quarter_turns_to_upright: (self.quarter_turns_to_upright + 3) % 4,
            ..*self
        };
        if let Lens::Rational([_, _, p1, p2, ..]) = &mut rotated.lens {
            std::mem::swap(p1, p2);
            *p2 = -*p2;
        }
        rotated.rotated(quarter_turns - 1, [height, width])
    }

    /// Returns the camera whose pixels are the means of blocks of `factor` × `factor` of this
    /// one's.
    #[doc(hidden)]
    pub fn downscaled(&self, factor: usize) -> Self {
        let scale = 1.0 / factor as f64;
        let shift = 0.5 * (scale - 1.0);
        Self {
            matrix: Matrix3::new(scale, 0.0, shift, 0.0, scale, shift, 0.0, 0.0, 1.0) * self.matrix,
            size: self.size.map(|size| size.map(|pixels| pixels / factor)),
            ..self.clone()
        }
    }

    /// Returns the centre of projection, in world coordinates.
    pub fn centre(&self) -> Point {
        self.camera_from_world
            .inverse_transform_point(&Point::origin())
    }
}

/// Cameras calibrated in one world frame.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Rig {
    /// The cameras. As read, they are in the natural order of their keys in the file: `cam_2`
    /// before `cam_10`.
    pub cameras: Vec<Camera>,
    /// The frame rate in frames a second, where the calibration states it.
    pub rate: Option<f64>,
}

impl Rig {
    /// Creates a rig of unstated frame rate.
    pub fn new(cameras: Vec<Camera>) -> Self {
        Self {
            cameras,
            rate: None,
        }
    }

    /// Returns the rig with this frame rate.
    pub fn with_rate(self, rate: Option<f64>) -> Self {
        Self { rate, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cameras() -> [Camera; 2] {
        let matrix = Matrix3::new(900.0, 0.0, 640.0, 0.0, 910.0, 360.0, 0.0, 0.0, 1.0);
        let pose = Isometry3::new(Vector3::new(0.1, -0.2, 2.0), Vector3::new(0.3, -0.2, 0.1));
        [
            Lens::Rational([0.1, -0.05, 0.002, -0.001, 0.01, 0.15, -0.02, 0.03]),
            Lens::Fisheye([0.05, -0.02, 0.01, -0.003]),
        ]
        .map(|lens| Camera {
            lens,
            ..Camera::new("a", matrix, pose)
        })
    }

    const POINT: Point = Point::new(0.9, 0.7, 0.2);

    #[test]
    fn projections_equal_opencvs() {
        // From cv2.projectPoints and cv2.fisheye.projectPoints.
        let expected = [
            Pixel::new(935.638504, 523.743013),
            Pixel::new(926.736245, 518.492274),
        ];
        for (camera, expected) in cameras().iter().zip(expected) {
            assert!((camera.project(&POINT).unwrap() - expected).norm() < 1e-5);
        }
    }

    #[test]
    fn the_jacobian_matches_finite_differences() {
        for camera in cameras() {
            let (_, jacobian) = camera.project_with_jacobian(&POINT).unwrap();
            for axis in 0..3 {
                let step = Vector3::ith(axis, 1e-6);
                let change = camera.project(&(POINT + step)).unwrap()
                    - camera.project(&(POINT - step)).unwrap();
                assert!((change / 2e-6 - jacobian.column(axis)).norm() < 1e-4);
            }
        }
    }

    #[test]
    fn a_rotated_camera_sees_the_rotated_image() {
        for camera in cameras() {
            let pixel = camera.project(&POINT).unwrap();
            let [once, twice] = [1, 2].map(|quarters| {
                camera
                    .rotated(quarters, [1280, 720])
                    .project(&POINT)
                    .unwrap()
            });
            assert!((once - Pixel::new(719.0 - pixel.y, pixel.x)).norm() < 1e-9);
            assert!((twice - Pixel::new(1279.0 - pixel.x, 719.0 - pixel.y)).norm() < 1e-9);
        }
    }

    #[test]
    fn a_pixels_ray_passes_through_the_point() {
        for camera in cameras() {
            let local = camera.camera_from_world * POINT;
            let ray = camera.unproject(&camera.project(&POINT).unwrap()).unwrap();
            assert!((ray - local.xy().coords / local.z).norm() < 1e-9);
        }
    }
}
