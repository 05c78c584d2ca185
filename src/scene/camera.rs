use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};

use super::{Pixel, Point};

/// How a lens bends rays, with OpenCV's models and coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Lens {
    /// `k1 k2 p1 p2 k3 k4 k5 k6`. All zero is a pinhole.
    Rational([f64; 8]),
    /// `k1 k2 k3 k4` of the equidistant model.
    Fisheye([f64; 4]),
}

impl Lens {
    pub(crate) fn coefficients(&self) -> &[f64] {
        match self {
            Self::Rational(coefficients) => coefficients,
            Self::Fisheye(coefficients) => coefficients,
        }
    }

    pub(crate) fn coefficients_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Rational(coefficients) => coefficients,
            Self::Fisheye(coefficients) => coefficients,
        }
    }

    /// Bends a point of the plane z = 1, and gives the derivative.
    #[inline]
    pub(crate) fn distort(&self, ideal: Vector2<f64>) -> (Vector2<f64>, Matrix2<f64>) {
        let r2 = ideal.norm_squared();
        let radial = |scale: f64, scale_by_r2: f64| {
            (ideal * scale, Matrix2::identity() * scale + ideal * ideal.transpose() * (2.0 * scale_by_r2))
        };
        match *self {
            Self::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                let cubic =
                    |a: f64, b: f64, c: f64| (1.0 + r2 * (a + r2 * (b + r2 * c)), a + r2 * (2.0 * b + 3.0 * r2 * c));
                let ((top, top_slope), (bottom, bottom_slope)) = (cubic(k1, k2, k3), cubic(k4, k5, k6));
                let (bent, slope) = radial(top / bottom, (top_slope * bottom - top * bottom_slope) / (bottom * bottom));
                let (x, y) = (ideal.x, ideal.y);
                let tangential = Vector2::new(
                    2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
                    p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
                );
                let mixed = 2.0 * (p1 * x + p2 * y);
                (
                    bent + tangential,
                    slope + Matrix2::new(2.0 * p1 * y + 6.0 * p2 * x, mixed, mixed, 6.0 * p1 * y + 2.0 * p2 * x),
                )
            }
            Self::Fisheye(_) if r2 < 1e-16 => radial(1.0, 0.0),
            Self::Fisheye([k1, k2, k3, k4]) => {
                let r = r2.sqrt();
                let angle = r.atan();
                let a2 = angle * angle;
                let bent = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))));
                let bent_by_r =
                    (1.0 + a2 * (3.0 * k1 + a2 * (5.0 * k2 + a2 * (7.0 * k3 + a2 * 9.0 * k4)))) / (1.0 + r2);
                radial(bent / r, (bent_by_r * r - bent) / (2.0 * r * r2))
            }
        }
    }

    /// Inverts [`Self::distort`] by Newton's method; `None` where the model has no inverse.
    fn undistort(&self, bent: Vector2<f64>) -> Option<Vector2<f64>> {
        let mut ideal = bent;
        for _ in 0..30 {
            let (reached, slope) = self.distort(ideal);
            if (reached - bent).norm_squared() < 1e-22 {
                return Some(ideal);
            }
            ideal -= slope.try_inverse()? * (reached - bent);
        }
        None
    }
}

/// A calibrated camera. It looks along its +Z, with +X to the right of the image and +Y down.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Camera {
    /// Matches the camera to its video or folder of images.
    pub name: String,
    /// Width and height in pixels, where the calibration states them.
    pub size: Option<[usize; 2]>,
    /// OpenCV's camera matrix.
    pub matrix: Matrix3<f64>,
    /// The distortion.
    pub lens: Lens,
    /// The pose, in metres.
    pub camera_from_world: Isometry3<f64>,
    /// Caliscope's `rotation_count`: the clockwise quarter turns that would make its picture upright.
    pub(crate) turns_to_upright: u8,
    /// In the recording at hand, its frame `n + offset` shows frame `n` of the take.
    pub(crate) offset: isize,
}

impl Camera {
    /// A pinhole camera of unstated size; set the other fields as needed.
    pub fn new(name: impl Into<String>, matrix: Matrix3<f64>, camera_from_world: Isometry3<f64>) -> Self {
        Self {
            name: name.into(),
            size: None,
            matrix,
            lens: Lens::Rational([0.0; 8]),
            camera_from_world,
            turns_to_upright: 0,
            offset: 0,
        }
    }

    /// Where a world point appears, in the frame or outside it; `None` behind the camera.
    pub fn project(&self, point: &Point) -> Option<Pixel> {
        self.project_with_jacobian(point).map(|(pixel, _)| pixel)
    }

    /// Where a point is drawn, and its depth. Far off the axis a lens polynomial folds back into the
    /// image, so nothing is drawn there.
    pub(crate) fn project_for_drawing(&self, point: &Point) -> Option<(Pixel, f64)> {
        self.project_own_for_drawing(&(self.camera_from_world * point))
    }

    /// The same for a point in the camera's own axes.
    #[inline]
    pub(crate) fn project_own_for_drawing(&self, local: &Point) -> Option<(Pixel, f64)> {
        let ideal = local.xy().coords / local.z;
        (local.z > 1e-9 && ideal.norm_squared() < 4.0)
            .then(|| ((self.matrix * self.lens.distort(ideal).0.push(1.0)).xy().into(), local.z))
    }

    /// The projection and its derivative by the world point.
    pub(crate) fn project_with_jacobian(&self, point: &Point) -> Option<(Pixel, Matrix2x3<f64>)> {
        let local = self.camera_from_world * point;
        (local.z > 1e-9).then(|| {
            let ideal = local.xy().coords / local.z;
            let (bent, bent_by_ideal) = self.lens.distort(ideal);
            let ideal_by_local = Matrix2x3::new(1.0, 0.0, -ideal.x, 0.0, 1.0, -ideal.y) / local.z;
            let rotation = self.camera_from_world.rotation.to_rotation_matrix();
            let jacobian = self.matrix.fixed_view::<2, 2>(0, 0) * bent_by_ideal * ideal_by_local * rotation.matrix();
            ((self.matrix * bent.push(1.0)).xy().into(), jacobian)
        })
    }

    /// Where a pixel's ray crosses the camera's plane z = 1.
    pub(crate) fn ray(&self, pixel: &Pixel) -> Option<Vector2<f64>> {
        let k = &self.matrix;
        let y = (pixel.y - k.m23) / k.m22;
        self.lens.undistort(Vector2::new((pixel.x - k.m13 - k.m12 * y) / k.m11, y))
    }

    /// The camera whose picture is this one's, of `size`, turned clockwise by some `quarters`. Any skew is dropped.
    pub(crate) fn turned(&self, quarters: u8, [width, height]: [usize; 2]) -> Self {
        if quarters == 0 {
            return self.clone();
        }
        let (k, mut turned) = (&self.matrix, self.clone());
        turned.matrix = Matrix3::new(k.m22, 0.0, (height - 1) as f64 - k.m23, 0.0, k.m11, k.m13, 0.0, 0.0, 1.0);
        turned.camera_from_world = Isometry3::rotation(Vector3::z() * FRAC_PI_2) * self.camera_from_world;
        (turned.size, turned.turns_to_upright) = (Some([height, width]), (self.turns_to_upright + 3) % 4);
        if let Lens::Rational([_, _, p1, p2, ..]) = &mut turned.lens {
            (*p1, *p2) = (*p2, -*p1);
        }
        turned.turned(quarters - 1, [height, width])
    }

    /// The camera whose pixels are the means of square blocks of this one's.
    pub(crate) fn reduced(&self, side: usize) -> Self {
        let (scale, size) = (1.0 / side as f64, self.size.map(|size| size.map(|own| own / side)));
        let shift = 0.5 * (scale - 1.0);
        Self {
            matrix: Matrix3::new(scale, 0.0, shift, 0.0, scale, shift, 0.0, 0.0, 1.0) * self.matrix,
            size,
            ..self.clone()
        }
    }

    pub(crate) fn centre(&self) -> Point {
        self.camera_from_world.inverse_transform_point(&Point::origin())
    }
}

/// Cameras calibrated in one world frame.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Rig {
    /// As read, they are in the natural order of their keys in the file: `cam_2` before `cam_10`.
    pub cameras: Vec<Camera>,
    /// Frames a second, where the calibration states it.
    pub rate: Option<f64>,
}

impl Rig {
    /// A rig of unstated frame rate.
    pub fn new(cameras: Vec<Camera>) -> Self {
        Self { cameras, rate: None }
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
        .map(|lens| Camera { lens, ..Camera::new("a", matrix, pose) })
    }

    const POINT: Point = Point::new(0.9, 0.7, 0.2);

    #[test]
    fn projections_equal_opencvs() {
        // From cv2.projectPoints and cv2.fisheye.projectPoints.
        let expected = [Pixel::new(935.638504, 523.743013), Pixel::new(926.736245, 518.492274)];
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
                let change = camera.project(&(POINT + step)).unwrap() - camera.project(&(POINT - step)).unwrap();
                assert!((change / 2e-6 - jacobian.column(axis)).norm() < 1e-4);
            }
        }
    }

    #[test]
    fn a_turned_camera_sees_the_turned_picture() {
        for camera in cameras() {
            let seen = camera.project(&POINT).unwrap();
            let [once, twice] = [1, 2].map(|quarters| camera.turned(quarters, [1280, 720]).project(&POINT).unwrap());
            assert!((once - Pixel::new(719.0 - seen.y, seen.x)).norm() < 1e-9);
            assert!((twice - Pixel::new(1279.0 - seen.x, 719.0 - seen.y)).norm() < 1e-9);
        }
    }

    #[test]
    fn a_pixels_ray_passes_through_the_point() {
        for camera in cameras() {
            let local = camera.camera_from_world * POINT;
            let ray = camera.ray(&camera.project(&POINT).unwrap()).unwrap();
            assert!((ray - local.xy().coords / local.z).norm() < 1e-9);
        }
    }
}
