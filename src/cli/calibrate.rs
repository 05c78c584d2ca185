//! `calibrate`, and the commands that print and render boards.

use std::path::{Path, PathBuf};

use clap::builder::TypedValueParser;
use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;
use serde_json::json;

use super::camera_flags::SyncFlags;
use super::command::{Command, CommandEntry};
use super::context::Context;
use super::synth::{CommonSceneFlags, with_defaults_in_help};
use super::values::{self, FlagValue};
use crate::calibration::{
    Board, CameraMetrics, Floor, LensModel, Metrics, Options, calibrate_recordings, read_board,
};
use crate::synth::{BoardPrint, default_board_scene, render_board};
use crate::{Error, Result, files};

pub fn entries() -> Vec<CommandEntry> {
    let calibrate = CommandEntry::new::<Calibrate>("calibrate")
        .example("board-videos --board charuco:5x7:80mm --out rig.toml")
        .example("photos --board 9x6:25mm --lens fisheye --floor 0")
        .example("poses --board 7x6:140mm --setup patterns/fringe.toml");
    let pattern = CommandEntry::new::<PatternBoard>("pattern board")
        .example("charuco:5x7:80mm --out board.svg");
    let synth = CommandEntry::new::<SynthBoard>("synth board")
        .example("--board charuco:5x7:120mm --out board-scene");
    vec![
        calibrate,
        pattern,
        with_defaults_in_help(synth, &default_board_scene()),
    ]
}

pub fn parse_board(text: &str) -> Result<Board, String> {
    read_board(text).map_err(|error| error.to_single_line())
}

/// Parses the lens models of cameras. That of projectors is no choice.
fn lens_model() -> impl TypedValueParser<Value = LensModel> {
    values::one_of(vec![
        FlagValue::new("pinhole", LensModel::Pinhole)
            .with_help("OpenCV's usual lens: k1, k2, p1, p2 and k3"),
        FlagValue::new("rational", LensModel::Rational)
            .with_help("With k4 to k6 too, for wide lenses"),
        FlagValue::new("fisheye", LensModel::Fisheye)
            .with_help("OpenCV's equidistant model, for action cameras and wider"),
        FlagValue::new("ideal", LensModel::Ideal).with_help("No distortion"),
    ])
}

/// Find the cameras' lenses and poses from recordings of a checkerboard or a ChArUco board
#[derive(clap::Args)]
struct Calibrate {
    /// A folder with a video or a folder of images for each camera, or with images such as
    /// left01.jpg; it may also have intrinsics/ and floor/. Or the videos, folders or images
    /// themselves
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// 9x6:25mm for a checkerboard's inner corners and its squares' side; charuco:5x7:40mm for a
    /// ChArUco board's squares; or Caliscope's charuco.toml
    #[arg(long, value_name = "SPEC", value_parser = parse_board)]
    board: Board,
    /// The rig. Its report goes beside it, as NAME.html
    #[arg(long, value_name = "FILE", default_value = "rig.toml")]
    out: PathBuf,
    /// The model of the lenses
    #[arg(long, default_value = "pinhole", ignore_case = true, value_parser = lens_model())]
    lens: LensModel,
    /// Keep the lenses of this calibration, and find only the poses
    #[arg(long, value_name = "FILE", conflicts_with_all = ["lens", "lenses_only"])]
    intrinsics: Option<PathBuf>,
    /// Find no poses, for cameras that were recorded one by one
    #[arg(long, conflicts_with_all = ["floor", "sync"])]
    lenses_only: bool,
    /// A folder with pictures of the board lying on the ground, or the frame of INPUT, from 0, in
    /// which it does [default: floor/ in INPUT]
    #[arg(long, value_name = "DIR|FRAME")]
    floor: Option<PathBuf>,
    /// Calibrate the projectors of this fringe.toml too. INPUT then has a folder for each pose of
    /// the board [default: fringe.toml in INPUT]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["every", "sync", "lenses_only"])]
    setup: Option<PathBuf>,
    /// Look at one frame in so many
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    every: u16,
    #[command(flatten)]
    sync: SyncFlags,
}

/// What `calibrate --json` prints.
#[derive(Serialize, JsonSchema)]
struct CalibrateResult<'a> {
    out: &'a str,
    report: &'a str,
    warnings: &'a [String],
    #[serde(flatten)]
    metrics: &'a Metrics,
}

impl Command for Calibrate {
    fn run(&self, context: &Context) -> Result<()> {
        if files::extension(&self.out) != "toml" {
            return Err(Error::at(&self.out, "is no name for a rig").with_help("end it in .toml"));
        }
        let report_path = self.out.with_extension("html");
        context.check_output_file(&self.out)?;
        context.check_output_file(&report_path)?;

        let calibration = calibrate_recordings(&self.inputs, &self.options(), context)?;
        calibration.write_rig(&self.out)?;
        calibration.write_report(&report_path, &files::name(&self.out))?;

        let out = self.out.to_string_lossy();
        let report = report_path.to_string_lossy();
        let metrics = calibration.metrics();
        let result = CalibrateResult {
            out: &out,
            report: &report,
            warnings: calibration.warnings(),
            metrics,
        };
        context.print(&result, || {
            let lines: String = metrics
                .cameras
                .iter()
                .map(|(name, camera)| camera_line(name, camera))
                .collect();
            format!("{lines}Wrote {out}; open {report}")
        })
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(CalibrateResult))
    }
}

impl Calibrate {
    fn options(&self) -> Options {
        let mut options = Options::new(self.board);
        options.lens = self.lens;
        options.intrinsics = self.intrinsics.clone();
        options.lenses_only = self.lenses_only;
        options.floor = self.floor.as_deref().map(folder_or_frame);
        options.setup = self.setup.clone();
        options.frame_step = self.every.into();
        options.sync = self.sync.to_options();
        options
    }
}

/// Takes a number for a frame, unless a folder has that name.
fn folder_or_frame(floor: &Path) -> Floor {
    match floor.to_str().and_then(|text| text.parse().ok()) {
        Some(frame) if !floor.is_dir() => Floor::Frame(frame),
        _ => Floor::Folder(floor.to_owned()),
    }
}

fn camera_line(name: &str, camera: &CameraMetrics) -> String {
    format!(
        "{name}: focal length {:.1} px, error {:.2} px, the board in {} of {} frames and {:.0}% of the image\n",
        camera.focal_px[0],
        camera.rms_px.unwrap_or(f64::NAN),
        camera.frames_with_board,
        camera.frames,
        100.0 * camera.coverage
    )
}

/// A checkerboard or a ChArUco board
#[derive(clap::Args)]
struct PatternBoard {
    /// As for `calibrate --board`. After charuco:5x7:40mm may come the markers' side, their
    /// dictionary and `inverted`
    #[arg(value_name = "SPEC", value_parser = parse_board)]
    board: Board,
    /// The drawing
    #[arg(long, value_name = "FILE", default_value = "board.svg")]
    out: PathBuf,
}

impl Command for PatternBoard {
    fn run(&self, context: &Context) -> Result<()> {
        if files::extension(&self.out) != "svg" {
            return Err(
                Error::at(&self.out, "is no name for a drawing").with_help("end it in .svg")
            );
        }
        context.check_output_file(&self.out)?;
        let drawing = BoardPrint::new(&self.board)?.drawing();
        files::write(&self.out, drawing.to_svg())?;

        let out = self.out.to_string_lossy();
        let width_mm = 1000.0 * drawing.size.x;
        let height_mm = 1000.0 * drawing.size.y;
        let result = json!({ "out": out, "size_mm": [width_mm, height_mm] });
        context.print(&result, || {
            format!("{out}: {width_mm:.0}×{height_mm:.0} mm")
        })
    }
}

/// A calibration board, before the cameras that `suit` has for the same seed, count and size
#[derive(clap::Args)]
struct SynthBoard {
    #[command(flatten)]
    common: CommonSceneFlags,
    /// Cameras in the ring [default: 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// The board, as for `calibrate`
    #[arg(long, value_name = "SPEC", default_value = "charuco:5x7:120mm", value_parser = parse_board)]
    board: Board,
}

impl Command for SynthBoard {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = default_board_scene();
        self.common.apply(&mut options, context);
        if let Some(cameras) = self.cameras {
            options.cameras = cameras.into();
        }

        render_board(&self.common.out, &self.board, &options, context)?;
        self.common.print_result(&options, "camera", context)
    }
}
