//! What each camera saw, for the report: figures for every frame, and pictures of a few.

use std::path::Path;

use embercap_core::scene::{Camera, Pixel};
use embercap_core::statistics::Mean;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes};
use embercap_core::{Result, files};
use embercap_io::csv_table::escape_cell;
use embercap_io::images::{encode_colour_jpeg, encode_gray_jpeg};

/// The frames that have pictures.
const MOST_STILLS: usize = 3;
/// Lines in a picture.
const STILL_HEIGHT: usize = 1000;

const QUALITY: u8 = 70;

/// One camera in one frame.
#[derive(Clone, Copy, Default)]
pub struct Contribution {
    pub labelled: usize,
    /// The reprojection errors of those that went into 3D points, in pixels.
    pub errors: Mean,
}

/// The part of an image that shows the actor, reduced.
pub struct Still {
    pub jpeg: Vec<u8>,
    pub size: [usize; 2],
    origin: [usize; 2],
    reduction: usize,
}

impl Still {
    /// Cuts to what was `found`, with room for the head and the hands.
    pub fn new(image: &GrayImage, found: &[Pixel]) -> Result<Self> {
        let still = Self::framing(image.size(), found);
        Ok(Self { jpeg: encode_gray_jpeg(&still.cut(image.size(), |x, y| image.at(x, y)), QUALITY)?, ..still })
    }

    pub fn in_colour(image: &ColourImage, found: &[Pixel]) -> Result<Self> {
        let still = Self::framing(image.size(), found);
        let planes =
            [0, 1, 2].map(|channel| still.cut(image.size(), |x, y| f32::from(image.at(x, y)[channel]) / 255.0));
        Ok(Self { jpeg: encode_colour_jpeg(&RgbPlanes(planes).to_image(), QUALITY)?, ..still })
    }

    fn framing(image_size: [usize; 2], found: &[Pixel]) -> Self {
        let whole = image_size.map(|side| [0.0, side as f64]);
        let span = |axis: usize| {
            found.iter().fold([f64::MAX, 0.0], |[low, high], pixel| [pixel[axis].min(low), pixel[axis].max(high)])
        };
        let spans = if found.len() < 50 { whole } else { [span(0), span(1)] };
        let reach = 0.7 * spans.map(|[low, high]| high - low).into_iter().fold(0.0, f64::max);
        let [[left, right], [top, bottom]] = [(0, 0.75), (1, 1.0)].map(|(axis, aspect)| {
            let [low, high] = spans[axis];
            let half = (reach * aspect).max(0.65 * (high - low));
            [-half, half].map(|offset| (0.5 * (low + high) + offset).clamp(0.0, whole[axis][1]) as usize)
        });
        let reduction = bottom
            .saturating_sub(top)
            .max(right.saturating_sub(left))
            .div_ceil(STILL_HEIGHT + STILL_HEIGHT / 10)
            .max(1);
        let size = [right.saturating_sub(left), bottom.saturating_sub(top)].map(|side| (side / reduction).max(1));
        Self { jpeg: Vec::new(), size, origin: [left, top], reduction }
    }

    fn cut(&self, [width, height]: [usize; 2], at: impl Fn(usize, usize) -> f32) -> GrayImage {
        let side = self.reduction;
        GrayImage::from_fn(self.size[0], self.size[1], |x, y| {
            let [x, y] = [self.origin[0] + x * side, self.origin[1] + y * side];
            let sample = |own: usize| at((x + own % side).min(width - 1), (y + own / side).min(height - 1));
            (0..side * side).map(sample).sum::<f32>() / (side * side) as f32
        })
    }

    /// Where a pixel of the image lies in this picture, from its top left edge.
    pub fn place(&self, pixel: Pixel) -> Pixel {
        Pixel::from([0, 1].map(|axis| (pixel[axis] + 0.5 - self.origin[axis] as f64) / self.reduction as f64))
    }
}

#[derive(Default)]
pub struct CameraLog {
    pub cameras: Vec<Camera>,
    /// By frame, then by camera.
    pub frames: Vec<Vec<Contribution>>,
    /// Evenly spread frames, each with a picture from each camera that has one.
    pub stills: Vec<(usize, Vec<Option<Still>>)>,
    /// The length of a take is not known ahead, so the step between stills doubles as it grows.
    doublings: u32,
}

impl CameraLog {
    pub fn new(cameras: Vec<Camera>) -> Self {
        Self { cameras, ..Self::default() }
    }

    /// Whether the next frame should come with pictures.
    pub fn wants_stills(&self) -> bool {
        self.frames.len().is_multiple_of(1 << self.doublings)
    }

    pub fn push(&mut self, contributions: Vec<Contribution>, stills: Vec<Option<Still>>) {
        self.stills.extend(self.wants_stills().then_some((self.frames.len(), stills)));
        if self.stills.len() > MOST_STILLS {
            self.doublings += 1;
            self.stills.retain(|still| still.0.is_multiple_of(1 << self.doublings));
        }
        self.frames.push(contributions);
    }

    pub fn write_csv(&self, path: &Path) -> Result<()> {
        let rows = self.frames.iter().enumerate().map(|(frame, contributions)| {
            let row = |(camera, own): (&Camera, &Contribution)| {
                let error = own.errors.value().map(|error| format!("{error:.4}")).unwrap_or_default();
                format!("{frame},{},{},{},{error}\n", escape_cell(&camera.name), own.labelled, own.errors.count)
            };
            String::from_iter(self.cameras.iter().zip(contributions).map(row))
        });
        files::write_parts(
            path,
            ["frame,camera,labelled,used,reprojection_px\n".into()].into_iter().chain(rows).map(Ok),
        )
    }
}
