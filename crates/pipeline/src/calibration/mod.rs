//! Finds the cameras' lenses and poses from recordings of a checkerboard or a ChArUco board.
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_pipeline::calibration::{Options, calibrate, read_board};
//!
//! let options = Options::new(read_board("charuco:5x7:80mm")?);
//! let calibration = calibrate("board-videos", &options, &Silent)?;
//! println!("error: {:?} px", calibration.metrics().rms_px);
//! calibration.write_rig("rig.toml")?;
//! calibration.write_report("rig.html", "My studio")?;
//! # Ok::<(), embercap_core::Error>(())
//! ```

#![warn(missing_docs)]

mod calibrator;
mod cameras;
mod detections;
mod lenses;
mod metrics;
mod options;
mod projectors;
mod report;
mod sources;
mod timing;
mod views;
mod world;

use std::path::{Path, PathBuf};

use embercap_core::scene::{Point, Rig};
use embercap_core::{Error, Observer, Result, files};
use embercap_io::rig::write_rig;

use self::calibrator::Calibrator;
use self::metrics::CameraResiduals;
use self::report::ReportedSettings;

pub use self::metrics::{CameraMetrics, Metrics};
pub use self::options::{Floor, Options};
pub use embercap_core::scene::Board;
pub use embercap_core::vision::board::CharucoVariant;
pub use embercap_io::board::read_board;
pub use embercap_solve::calibration::LensModel;

/// Calibrates the cameras that have recordings in the folder `input`, or the one camera whose video
/// it is.
///
/// The folder has a video or a folder of images for each camera, or images such as `left01.jpg`. It
/// may also have `intrinsics/`, with views for each lens alone, and `floor/`, with the board lying
/// on the ground.
pub fn calibrate(
    input: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Calibration> {
    calibrate_recordings(&[input], options, observer)
}

/// Like [`calibrate`], for `inputs` that are each camera's video or folder, or the images
/// themselves.
pub fn calibrate_recordings(
    inputs: &[impl AsRef<Path>],
    options: &Options,
    observer: &dyn Observer,
) -> Result<Calibration> {
    if inputs.is_empty() {
        return Err(Error::usage("a calibration needs an input"));
    }
    if options.frame_step == 0 {
        return Err(Error::usage("`frame_step` must be at least 1"));
    }

    let inputs: Vec<PathBuf> = inputs
        .iter()
        .map(|input| input.as_ref().to_owned())
        .collect();
    let calibration = Calibrator::new(&inputs, options)?.run(observer)?;
    observer.warn_all(calibration.warnings());
    Ok(calibration)
}

/// A calibrated rig, and how well it fits the recordings.
#[derive(Debug, Clone)]
pub struct Calibration {
    rig: Rig,
    metrics: Metrics,
    warnings: Vec<String>,
    /// For each camera.
    residuals: Vec<CameraResiduals>,
    /// The centre of the board at each instant.
    board_path: Vec<Point>,
    settings: ReportedSettings,
}

impl Calibration {
    /// Returns the cameras, and any projectors.
    pub fn rig(&self) -> &Rig {
        &self.rig
    }

    /// Returns how well the rig fits, in all and for each camera.
    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// Returns the doubts about the result, each with what to do better.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Writes the rig in the TOML of Anipose and Pose2Sim, replacing any file at `path`.
    pub fn write_rig(&self, path: impl AsRef<Path>) -> Result<()> {
        write_rig(path.as_ref(), &self.rig)
    }

    /// Writes a web page with a plan of the rig and each camera's residuals, replacing any file at
    /// `path`.
    pub fn write_report(&self, path: impl AsRef<Path>, title: &str) -> Result<()> {
        files::write(path.as_ref(), report::render(self, title)?)
    }
}
