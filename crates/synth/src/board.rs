//! A calibration board: its print, and a recording of it by the cameras that `synth suit` has for
//! the same seed.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use embercap_core::random::Random;
use embercap_core::scene::{Board, Camera, Pixel, Point};
use embercap_core::vision::GrayImage;
use embercap_core::vision::board::ArucoDictionary;
use embercap_core::{Error, Observer, Result, Stage, output};
use embercap_io::images::write_gray_jpeg;
use embercap_io::svg::{PaperPoint, SvgDrawing};

use crate::options::SceneOptions;
use crate::sensor::SensorModel;
use crate::{camera_ring, clutter};

/// The blank paper around the pattern, in squares.
const MARGIN: f64 = 0.4;
/// The side of a marker as a fraction of a square's, unless the board states it.
const DEFAULT_MARKER_FRACTION: f64 = 0.75;
/// The offsets of rotated-grid supersampling, in pixels.
const SUPERSAMPLING_OFFSETS: [[f64; 2]; 4] = [
    [-0.125, -0.375],
    [0.375, -0.125],
    [0.125, 0.375],
    [-0.375, 0.125],
];
const BLACK_REFLECTANCE: f32 = 0.08;
const WHITE_REFLECTANCE: f32 = 0.9;
/// The back of the board is grey.
const BACK_REFLECTANCE: f32 = 0.4;

/// The top left and bottom right corners of a rectangle, in squares from the top left of the
/// pattern.
type Rectangle = [PaperPoint; 2];

fn contains([top_left, bottom_right]: &Rectangle, position: PaperPoint) -> bool {
    position >= *top_left && position < *bottom_right
}

/// The markers in the white squares of a ChArUco board.
struct PrintedMarkers {
    dictionary: &'static ArucoDictionary,
    /// The side of a marker as a fraction of a square's.
    fraction: f64,
}

impl PrintedMarkers {
    /// Returns the black cells of one marker, in the square with this `top_left` corner.
    fn ink(&self, id: usize, top_left: PaperPoint) -> Vec<Rectangle> {
        let bits = self.dictionary.markers[id];
        let side = self.dictionary.bits_per_side;
        let is_white = |x: usize, y: usize| {
            (1..=side).contains(&x)
                && (1..=side).contains(&y)
                && (bits >> ((y - 1) * side + x - 1)) & 1 == 1
        };

        let side_with_border = side + 2;
        let origin = top_left.add_scalar(0.5 - 0.5 * self.fraction);
        let corner = |x: usize, y: usize| {
            origin + PaperPoint::new(x as f64, y as f64) * self.fraction / side_with_border as f64
        };
        let cells = (0..side_with_border).flat_map(|y| (0..side_with_border).map(move |x| (x, y)));
        cells
            .filter(|&(x, y)| !is_white(x, y))
            .map(|(x, y)| [corner(x, y), corner(x + 1, y + 1)])
            .collect()
    }
}

/// What is printed on a calibration board.
pub struct BoardPrint {
    /// The columns and rows of squares.
    squares: [usize; 2],
    markers: Option<PrintedMarkers>,
    /// Whether it is printed white on black.
    is_inverted: bool,
    /// The side of a square, in metres.
    side: f64,
}

impl BoardPrint {
    /// Lays out a board. A ChArUco board has the layout of OpenCV since 4.6. By default its markers
    /// are from the dictionary `4x4`, and take three quarters of a square.
    pub fn new(board: &Board) -> Result<Self> {
        let squares = board.corners.map(|count| count + 1);
        let markers = board.markers.map(|markers| {
            let dictionaries = ArucoDictionary::all();
            let named = dictionaries
                .iter()
                .find(|dictionary| Some(dictionary.name) == markers.dictionary);
            PrintedMarkers {
                dictionary: named.unwrap_or(&dictionaries[0]),
                fraction: markers.side_fraction.unwrap_or(DEFAULT_MARKER_FRACTION),
            }
        });
        if let Some(PrintedMarkers { dictionary, .. }) = markers
            && dictionary.markers.len() < squares[0] * squares[1] / 2
        {
            return Err(Error::new(format!(
                "the dictionary {} has too few markers for such a board",
                dictionary.name
            )));
        }
        let is_inverted = board.markers.is_some_and(|markers| markers.is_inverted);
        Ok(Self {
            squares,
            markers,
            is_inverted,
            side: board.square_size,
        })
    }

    /// Returns the size of the pattern, in squares.
    fn size(&self) -> PaperPoint {
        PaperPoint::from(self.squares.map(|count| count as f64))
    }

    /// Returns half the size of the board with its margin, in metres.
    fn half_extent(&self) -> PaperPoint {
        (0.5 * self.size()).add_scalar(MARGIN) * self.side
    }

    /// Returns the ink in each square, row by row.
    fn ink_by_square(&self) -> Vec<Vec<Rectangle>> {
        let [columns, rows] = self.squares;
        (0..rows)
            .flat_map(|row| (0..columns).map(move |column| self.ink_in_square(column, row)))
            .collect()
    }

    fn ink_in_square(&self, column: usize, row: usize) -> Vec<Rectangle> {
        let top_left = PaperPoint::new(column as f64, row as f64);
        if (column + row).is_multiple_of(2) {
            vec![[top_left, top_left.add_scalar(1.0)]]
        } else if let Some(markers) = &self.markers {
            markers.ink((row * self.squares[0] + column) / 2, top_left)
        } else {
            Vec::new()
        }
    }

    /// Returns the drawing to print, at its true size.
    #[doc(hidden)]
    pub fn drawing(&self) -> SvgDrawing {
        let size = self.size().add_scalar(2.0 * MARGIN) * self.side;
        let [paper_colour, ink_colour] = if self.is_inverted {
            ["#000", "#fff"]
        } else {
            ["#fff", "#000"]
        };
        let on_page =
            |rectangle: Rectangle| rectangle.map(|corner| corner.add_scalar(MARGIN) * self.side);

        let mut drawing = SvgDrawing::new(size);
        drawing.fill_rectangles(paper_colour, [[PaperPoint::zeros(), size]]);
        drawing.fill_rectangles(
            ink_colour,
            self.ink_by_square().into_iter().flatten().map(on_page),
        );
        drawing
    }

    /// Paints the board over an image. The board's origin is its centre.
    #[doc(hidden)]
    pub fn paint(&self, image: &mut GrayImage, camera: &Camera, world_from_board: &Isometry3<f64>) {
        let board_from_camera = (camera.camera_from_world * world_from_board).inverse();
        let eye = board_from_camera.translation.vector;
        let half_extent = self.half_extent();
        let ink_by_square = self.ink_by_square();
        let reflectance_at = |pixel: Pixel| {
            let direction = board_from_camera * camera.unproject(&pixel)?.push(1.0);
            let hit = (eye - direction * eye.z / direction.z).xy();
            let is_on_board = eye.z * direction.z < 0.0 && hit.abs() < half_extent;
            is_on_board.then(|| {
                if eye.z > 0.0 {
                    BACK_REFLECTANCE
                } else {
                    self.reflectance(&ink_by_square, hit)
                }
            })
        };

        let [columns, rows] = self.pixel_bounds(camera, world_from_board, image.size());
        let width = image.width();
        for y in rows {
            for x in columns.clone() {
                let level = &mut image.pixels_mut()[y * width + x];
                let samples = SUPERSAMPLING_OFFSETS
                    .iter()
                    .map(|[dx, dy]| Pixel::new(x as f64 + dx, y as f64 + dy));
                *level = samples
                    .map(|sample| 0.25 * reflectance_at(sample).unwrap_or(*level))
                    .sum();
            }
        }
    }

    /// Returns the reflectance of the front at an `offset` in metres from its centre.
    fn reflectance(&self, ink_by_square: &[Vec<Rectangle>], offset: PaperPoint) -> f32 {
        let position = offset / self.side + 0.5 * self.size();
        let is_ink = contains(&[PaperPoint::zeros(), self.size()], position) && {
            let square = position.y as usize * self.squares[0] + position.x as usize;
            ink_by_square[square]
                .iter()
                .any(|rectangle| contains(rectangle, position))
        };
        if is_ink == self.is_inverted {
            WHITE_REFLECTANCE
        } else {
            BLACK_REFLECTANCE
        }
    }

    /// Returns the columns and rows of an image that the board can cover.
    fn pixel_bounds(
        &self,
        camera: &Camera,
        world_from_board: &Isometry3<f64>,
        size: [usize; 2],
    ) -> [Range<usize>; 2] {
        const PADDING_PX: f64 = 3.0;
        // The lens bends the edges, so the corners alone would not do.
        const GRID: [f64; 5] = [-1.0, -0.5, 0.0, 0.5, 1.0];
        let half_extent = self.half_extent();
        let points = GRID
            .iter()
            .flat_map(|v| GRID.map(|u| Point::new(half_extent.x * u, half_extent.y * v, 0.0)));
        let projections =
            points.filter_map(|point| camera.project_for_drawing(&(world_from_board * point)));
        let pixels: Vec<Pixel> = projections.map(|projection| projection.pixel).collect();

        [0, 1].map(|axis| {
            let coordinates = pixels.iter().map(|pixel| pixel[axis]);
            let min = coordinates.clone().reduce(f64::min).unwrap_or(0.0);
            let max = coordinates.reduce(f64::max).unwrap_or(0.0);
            (min - PADDING_PX) as usize..((max + PADDING_PX) as usize).min(size[axis])
        })
    }
}

/// Returns the pose of a board that is carried once round the studio, facing out, and waved about.
/// `progress` runs from zero to one.
fn carried_pose(progress: f64) -> Isometry3<f64> {
    let wave = |frequency: f64, phase: f64| (TAU * frequency * progress + phase).sin();
    let azimuth = TAU * progress;
    let radius = 0.6 + 0.3 * wave(7.0, 1.0);
    let height = 1.15 + 0.5 * wave(11.0, 0.0);
    let outward = Vector3::new(azimuth.cos(), azimuth.sin(), 0.0);
    let position = Point::from(outward * radius + Vector3::z() * height);
    let tilt = Vector3::new(wave(13.0, 2.0), wave(9.0, 0.5), wave(5.0, 0.0)) * 0.45;
    Isometry3::face_towards(&position, &(position - outward), &-Vector3::z())
        * Isometry3::rotation(tilt)
}

/// Returns the options of the usual recording of a board.
pub fn default_scene() -> SceneOptions {
    SceneOptions::new(60, 16, [4000, 2160])
}

/// Writes each camera's images, one more of the board on the floor under `floor/`, and the rig as
/// `truth/rig.toml`. The `folder` must be empty unless the options say to overwrite it.
pub fn render(
    folder: &Path,
    board: &Board,
    options: &SceneOptions,
    observer: &dyn Observer,
) -> Result<()> {
    output::check_folder(folder, options.overwrite)?;
    let &SceneOptions {
        seed, frames, size, ..
    } = options;
    let print = BoardPrint::new(board)?;
    let cameras =
        camera_ring::ring_of_cameras(options.cameras, size, &mut Random::new("cameras", &[seed]));

    let stage = Stage::start(observer, "rendering", Some((frames + 1) * cameras.len()));
    let render_camera = |(index, camera): (usize, &Camera)| {
        let mut random = Random::new("film", &[seed, index as u64]);
        let height = size[1] as f32;
        let background = clutter::background(size, 80, 0.01 * height..0.5 * height, &mut random);
        let sensor = SensorModel::studio(&mut random);
        let mut write_image = |name: String, world_from_board: Isometry3<f64>| -> Result<()> {
            let mut radiance = background.clone();
            print.paint(&mut radiance, camera, &world_from_board);
            write_gray_jpeg(
                &folder.join(name),
                &sensor.record(&radiance, &mut random),
                90,
            )?;
            stage.advance()
        };

        for frame in 0..frames {
            write_image(
                format!("{}/{frame:06}.jpg", camera.name),
                carried_pose(frame as f64 / frames as f64),
            )?;
        }
        write_image(
            format!("floor/{}.jpg", camera.name),
            Isometry3::rotation(Vector3::x() * PI),
        )
    };
    cameras.par_iter().enumerate().try_for_each(render_camera)?;
    camera_ring::write_cameras(&folder.join("truth"), cameras, options.rate)
}
