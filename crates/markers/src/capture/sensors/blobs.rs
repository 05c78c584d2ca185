//! Finds the markers in one sensor's infrared and depth images.

use embercap_core::scene::{Camera, Pixel, Point};
use embercap_core::statistics::median;
use embercap_core::vision::GrayImage;
use embercap_core::vision::blobs::{Blob, find_blobs, neighbourhood};
use embercap_core::{Error, Result};
use embercap_pipeline::camera_log::Still;
use embercap_pipeline::footage::CameraFeed;

use crate::SensorSettings;
use crate::solve::alignment::BlobObservation;

/// A blob of more than this fraction of an image is a lamp or a window.
const MAX_BLOB_FRACTION: f64 = 0.002;
/// A blob of fewer pixels may be a marker, however small the image.
const SMALL_BLOB_PIXELS: f64 = 100.0;
/// More blobs in an image are no markers.
const MAX_BLOBS: usize = 500;
/// The steps of a 16-bit depth image, which its pixels hold as fractions.
const DEPTH_STEPS: f32 = 65535.0;

/// What one sensor sees in one frame.
#[derive(Default)]
pub struct SensorView {
    pub blobs: Vec<BlobObservation>,
    /// A picture for the report.
    pub still: Option<Still>,
}

/// Reads a sensor's next images, and returns the markers that they show in the capture box.
pub fn detect_next(
    infrared: &mut CameraFeed,
    depth: &mut CameraFeed,
    settings: &SensorSettings,
    wants_still: bool,
) -> Result<SensorView> {
    let infrared_image = infrared.next_image()?;
    let depth_image = depth.next_image()?;
    let (Some(infrared_image), Some(depth_image)) = (infrared_image, depth_image) else {
        return Ok(SensorView::default());
    };
    if infrared_image.size() != depth_image.size() {
        let cause = format!(
            "its images have another size than those of {}",
            infrared.recording.path.display()
        );
        return Err(Error::at(&depth.recording.path, cause));
    }
    if has_eight_bits(&depth_image) {
        return Err(Error::at(
            &depth.recording.path,
            "its images have 8 bits, which cannot hold depth",
        )
        .with_help("export them as 16-bit PNG, TIFF or PGM"));
    }

    let max_pixels =
        (MAX_BLOB_FRACTION * infrared_image.pixels().len() as f64).max(SMALL_BLOB_PIXELS);
    let mut bright_blobs = find_blobs(&infrared_image, settings.threshold as f32);
    bright_blobs.retain(|blob| (blob.pixels.len() as f64) < max_pixels);
    if bright_blobs.len() > MAX_BLOBS {
        let image = infrared.recording.frames_read;
        let cause = format!(
            "image {image} has {} bright blobs, too many for markers",
            bright_blobs.len()
        );
        return Err(Error::at(&infrared.recording.path, cause)
            .with_help("raise `threshold` under [sensors] in `--config`"));
    }

    let camera = &infrared.camera;
    let blobs: Vec<BlobObservation> = bright_blobs
        .iter()
        .filter_map(|blob| unproject_blob(blob, &depth_image, camera, settings))
        .filter(|blob| is_in_capture_box(&blob.world_position(camera), settings))
        .collect();

    let mut still = None;
    if wants_still {
        let pixels: Vec<Pixel> = blobs.iter().map(|blob| blob.pixel).collect();
        still = Some(Still::new(&infrared_image, &pixels)?);
    }
    Ok(SensorView { blobs, still })
}

/// Whether a depth image has grey pixels, and only those 256 levels that 8 bits can hold.
fn has_eight_bits(depth_image: &GrayImage) -> bool {
    let all_steps = depth_image
        .pixels()
        .iter()
        .map(|&depth| (depth * DEPTH_STEPS).round() as u16);
    let mut measured = all_steps.filter(|&steps| steps > 0);
    measured.clone().all(|steps| steps % 257 == 0) && measured.any(|steps| steps < u16::MAX)
}

/// Returns the centre of the marker that a blob shows, if the blob has a depth.
fn unproject_blob(
    blob: &Blob,
    depth_image: &GrayImage,
    camera: &Camera,
    settings: &SensorSettings,
) -> Option<BlobObservation> {
    let ray = camera.unproject(&blob.centre)?.push(1.0);
    let surface = ray * median_depth(blob, depth_image)? * settings.depth_unit;
    let centre = surface + ray.normalize() * settings.marker_radius;
    Some(BlobObservation {
        pixel: blob.centre,
        position_in_sensor: centre.into(),
    })
}

/// Returns the median depth under a blob, in steps. Where glare has blinded the sensor, it is that
/// close about it.
fn median_depth(blob: &Blob, depth_image: &GrayImage) -> Option<f64> {
    let within = |radius| {
        let pixels = blob
            .pixels
            .iter()
            .flat_map(|&pixel| neighbourhood(pixel, radius, depth_image.size()));
        let measured = pixels
            .map(|[x, y]| depth_image.at(x, y))
            .filter(|&depth| depth > 0.0 && depth < 1.0);
        median(
            measured
                .map(|depth| f64::from(depth * DEPTH_STEPS).round())
                .collect(),
        )
    };
    within(0).or_else(|| within(2))
}

fn is_in_capture_box(position: &Point, settings: &SensorSettings) -> bool {
    settings.capture_box.is_none_or(|[low, high]| {
        (0..3).all(|axis| (low[axis]..=high[axis]).contains(&position[axis]))
    })
}
