use std::path::PathBuf;

use serde_json::{Value, json};

use super::camera_options::SyncOptions;
use super::context::Context;
use crate::base::{Error, Result, files};
use crate::capture::calibration::{Calibrator, Floor};
use crate::formats::board::read_board;
use crate::formats::fringe::{SETUP, read_setup};
use crate::formats::rig::{read_rig, write_rig};
use crate::report::calibration::report;
use crate::scene::Board;
use crate::solve::calibration::Model;

/// Find the cameras' lenses and poses from recordings of a checkerboard or a ChArUco board
#[derive(clap::Args)]
pub struct Arguments {
    /// A folder with a video or a folder of images for each camera, or with images such as left01.jpg; it may also have
    /// intrinsics/ and floor/. Or the videos, folders or images themselves
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// 9x6:25mm for a checkerboard's inner corners and its squares' side; charuco:5x7:40mm for a ChArUco board's
    /// squares; or Caliscope's charuco.toml
    #[arg(long, value_name = "SPEC", value_parser = board)]
    board: Board,
    /// The rig. Its report goes beside it, as NAME.html
    #[arg(long, value_name = "FILE", default_value = "rig.toml")]
    out: PathBuf,
    /// The model of the lenses
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    lens: Model,
    /// Keep the lenses of this calibration, and find only the poses
    #[arg(long, value_name = "FILE", conflicts_with_all = ["lens", "lenses_only"])]
    intrinsics: Option<PathBuf>,
    /// Find no poses, for cameras that were recorded one by one
    #[arg(long, conflicts_with_all = ["floor", "sync"])]
    lenses_only: bool,
    /// A folder with pictures of the board lying on the ground, or the frame of INPUT, from 0, in which it does
    /// [default: floor/ in INPUT]
    #[arg(long, value_name = "DIR|FRAME")]
    floor: Option<PathBuf>,
    /// Calibrate the projectors of this fringe.toml too. INPUT then has a folder for each pose of the board
    /// [default: fringe.toml in INPUT]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["every", "sync", "lenses_only"])]
    setup: Option<PathBuf>,
    /// Look at one frame in so many
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    every: u16,
    #[command(flatten)]
    sync: SyncOptions,
}

pub fn board(text: &str) -> Result<Board, String> {
    read_board(text).map_err(|error| error.in_one_line())
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let Arguments { inputs, board, out, lens, intrinsics, lenses_only, floor, setup, every, sync } = arguments;
    if files::extension(out) != "toml" {
        return Err(Error::at(out, "is no name for a rig").with_help("end it in .toml"));
    }
    let report_path = out.with_extension("html");
    [out, &report_path].into_iter().try_for_each(|file| context.check_output_file(file))?;
    let setup = setup.clone().or_else(|| files::find(&inputs[0], &[SETUP]));
    let frame_of = |floor: &PathBuf| floor.to_str()?.parse().ok().filter(|_| !floor.is_dir());
    let bar = context.progress_bar("finding the board", None);
    let calibrator = Calibrator {
        board: *board,
        model: *lens,
        stations: setup.map(|path| read_setup(&path).map(|own| (own, path))).transpose()?,
        lenses: intrinsics.as_deref().map(|path| Ok::<_, Error>((read_rig(path)?, path))).transpose()?,
        lenses_only: *lenses_only,
        floor: floor.as_ref().map(|own| frame_of(own).map_or(Floor::Folder(own.clone()), Floor::Frame)),
        every: usize::from(*every),
        sync: (sync.reach_or(SyncOptions::USUAL_REACH), sync.sync),
        offsets: &|cameras| sync.offsets(cameras),
        stepped: &|| bar.inc(1),
    };
    let calibration = calibrator.run(inputs)?;
    bar.finish_and_clear();
    let settings = json!({
        "inner_corners": board.corners,
        "square_mm": 1000.0 * board.side,
        "lens": intrinsics.as_ref().map_or(json!(lens), |path| path.to_string_lossy().into()),
        "every": every,
    });
    write_rig(out, &calibration.rig)?;
    files::write(&report_path, report(&files::name(out), &calibration, &settings)?)?;
    context.warn_of_each(&calibration.warnings);
    let paths = json!({ "out": out.to_string_lossy(), "report": report_path.to_string_lossy(), "warnings": calibration.warnings });
    let result = super::joined(paths, calibration.figures);
    let line = |(name, own): (&String, &Value)| {
        let figure = |pointer| own.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN);
        format!(
            "{name}: focal length {:.1} px, error {:.2} px, the board in {} of {} frames and {:.0}% of the image\n",
            figure("/focal_px/0"),
            figure("/rms_px"),
            own["frames_with_board"],
            own["frames"],
            100.0 * figure("/coverage")
        )
    };
    let lines = String::from_iter(result["cameras"].as_object().into_iter().flatten().map(line));
    context.print(&result, || format!("{lines}Wrote {}; open {}", out.display(), report_path.display()))
}
