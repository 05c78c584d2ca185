use std::path::{Path, PathBuf};

use serde_json::json;

use embercap_core::{Error, InFile, Result, files};
use embercap_io::axes::Up;
use embercap_io::export::{Export, numbered};
use embercap_io::rig::{read_rig_in, write_rig};
use embercap_io::take::{TakeBody, read_take};
use embercap_io::tracks::{TrackReader, is_tracks};

use super::context::Context;

/// Convert points between C3D, TRC and CSV; a take to BVH, GLB, OBJ, PLY or those three; or a calibration to rig.toml
#[derive(clap::Args)]
pub struct Arguments {
    /// A C3D, TRC or CSV file; a take's folder; or a calibration of Anipose, Pose2Sim, Caliscope, OpenCV, EasyMocap,
    /// Qualisys, the Panoptic Studio or COLMAP
    input: PathBuf,
    /// Its extension picks the format. mesh/body.obj gives mesh/body_000000.obj and on
    output: PathBuf,
    /// The up axis of a file of points or of a calibration [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    /// The up axis to write [default: a file's own; for a take, y in TRC and OBJ and z in the others]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    out_up: Option<Up>,
    /// Frames a second of a file of points or of a rig [default: its own]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
    /// Metres to a unit of a calibration [default: 1, or 0.001 for cameras over 200 units apart]
    #[arg(long, value_name = "METRES", value_parser = super::positive)]
    scale: Option<f64>,
}

pub fn run(arguments @ Arguments { input, output, .. }: &Arguments, context: &Context) -> Result<()> {
    if files::extension(output) == "toml" {
        return arguments.convert_rig(context);
    } else if arguments.scale.is_some() {
        super::misused("`--scale` is for a calibration");
    }
    let format = Export::of(output).ok_or_else(|| {
        Error::at(output, "has no extension that names a format")
            .with_help("use .c3d, .trc, .csv, .bvh, .glb, .obj or .ply, or .toml for a rig")
    })?;
    std::fs::metadata(input).in_file(input)?;
    format.files_at(output).iter().try_for_each(|file| context.check_output_file(file))?;
    let frames = match super::take_folder(input) {
        Some(folder) => arguments.convert_take(folder, format, context)?,
        None => arguments.convert_points(context)?,
    };
    let first = if format.is_sequence() { numbered(output, 0) } else { output.clone() };
    let result = json!({ "out": first.to_string_lossy(), "frames": frames, "files": if format.is_sequence() { frames } else { 1 } });
    context.print(&result, || {
        format!("{}{}: {frames} frame(s)", first.display(), if format.is_sequence() { " and on" } else { "" })
    })
}

impl Arguments {
    fn convert_rig(&self, context: &Context) -> Result<()> {
        if self.out_up == Some(Up::Y) {
            super::misused("a rig always has Z up");
        }
        context.check_output_file(&self.output)?;
        let mut rig = read_rig_in(&self.input, self.scale)?;
        rig.cameras.iter_mut().for_each(|camera| self.up.unwrap_or_default().read_camera(camera));
        rig.rate = self.rate.or(rig.rate);
        write_rig(&self.output, &rig)?;
        let distances =
            rig.cameras.iter().flat_map(|own| rig.cameras.iter().map(|other| (own.centre() - other.centre()).norm()));
        let (count, span) = (rig.cameras.len(), distances.fold(0.0, f64::max));
        if count > 1 && span > 0.0 && !(0.02..40.0).contains(&span) {
            context.warn(format!("the cameras are {span:.3} m apart; if they are not, pass `--scale`"));
        }
        let result = json!({ "out": self.output.to_string_lossy(), "cameras": count, "span_m": span });
        context.print(&result, || format!("{}: {count} camera(s), at most {span:.3} m apart", self.output.display()))
    }

    fn convert_take(&self, folder: &Path, format: Export, context: &Context) -> Result<usize> {
        if self.up.is_some() || self.rate.is_some() {
            super::misused("`--up` and `--rate` are for a file of points; a take states its own");
        }
        if self.out_up == Some(Up::Z) && [Export::Bvh, Export::Glb].contains(&format) {
            super::misused("BVH and GLB always have Y up");
        }
        let take = read_take(folder)?;
        if format.is_sequence() {
            let mut frames = 0..TakeBody::open(folder, &take)?.frames.count;
            frames.try_for_each(|frame| context.check_output_file(&numbered(&self.output, frame)))?;
        }
        format.write(folder, &take, &self.output, self.out_up.unwrap_or(format.usual_up()))?;
        Ok(take.frames)
    }

    fn convert_points(&self, context: &Context) -> Result<usize> {
        let up = self.up.unwrap_or_default();
        let source = TrackReader::open(&self.input, up, self.rate)?;
        if !is_tracks(&self.output) {
            return Err(Error::at(&self.input, "holds points, and no skeleton or mesh")
                .with_help("convert a take's folder; `embercap capture suit` makes one of a suit's points"));
        }
        context.warn_of_each(&source.warnings);
        if Export::of(&self.output) == Some(Export::C3d) && source.header.skipped >= usize::from(u16::MAX) {
            context.warn("C3D cannot start as late as this, so the time starts from zero");
        }
        let frames = source.header.frames;
        source.write(&self.output, self.out_up.unwrap_or(up)).map(|()| frames)
    }
}
