//! `convert INPUT OUTPUT`.

use std::path::PathBuf;

use serde_json::json;

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::values;
use crate::formats::{ConvertOptions, Converted, convert};
use crate::{Result, UpAxis};

/// Convert points between C3D, TRC and CSV; a take to BVH, GLB, OBJ, PLY or those three; or a
/// calibration to rig.toml
#[derive(clap::Args)]
struct Convert {
    /// A C3D, TRC or CSV file; a take's folder; or a calibration of Anipose, Pose2Sim, Caliscope,
    /// OpenCV, EasyMocap, Qualisys, the Panoptic Studio or COLMAP
    input: PathBuf,
    /// Its extension picks the format. mesh/body.obj gives mesh/body_000000.obj and on
    output: PathBuf,
    /// The up axis of a file of points or of a calibration [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
    /// The up axis to write [default: a file's own; for a take, y in TRC and OBJ and z in the
    /// others]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    out_up: Option<UpAxis>,
    /// Frames a second of a file of points or of a rig [default: its own]
    #[arg(long, value_name = "HZ", value_parser = values::frame_rate)]
    rate: Option<f64>,
    /// Metres to a unit of a calibration [default: 1, or 0.001 for cameras over 200 units apart]
    #[arg(long, value_name = "METRES", value_parser = values::positive)]
    scale: Option<f64>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Convert>("convert")
        .example("my-take markers.trc")
        .example("Calib.qca.txt rig.toml")
}

impl Command for Convert {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = ConvertOptions::default();
        options.input_up = self.up;
        options.output_up = self.out_up;
        options.rate = self.rate;
        options.metres_per_unit = self.scale;
        options.overwrite = context.force;

        let out = self.output.to_string_lossy();
        match convert(&self.input, &self.output, &options, context)? {
            Converted::File { frames } => {
                let result = json!({ "out": out, "frames": frames, "files": 1 });
                context.print(&result, || format!("{out}: {frames} frame(s)"))
            }
            Converted::Sequence { first_file, frames } => {
                let result = json!({ "out": first_file.to_string_lossy(), "frames": frames, "files": frames });
                context.print(&result, || {
                    format!("{} and on: {frames} frame(s)", first_file.display())
                })
            }
            Converted::Rig { cameras, span } => {
                let result = json!({ "out": out, "cameras": cameras, "span_m": span });
                context.print(&result, || {
                    format!("{out}: {cameras} camera(s), at most {span:.3} m apart")
                })
            }
            _ => context.print(&json!({ "out": out }), || out.to_string()),
        }
    }
}
