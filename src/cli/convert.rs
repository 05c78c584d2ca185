use std::path::{Path, PathBuf};

use serde_json::json;

use super::context::Context;
use crate::base::{Error, InFile, Result};
use crate::formats::axes::Up;
use crate::formats::export::{Export, numbered};
use crate::formats::take::{TakeBody, read_take};
use crate::formats::tracks::{TrackReader, is_tracks};

/// Convert points between C3D, TRC and CSV, or a take to BVH, GLB, OBJ, PLY or those three
#[derive(clap::Args)]
pub struct Arguments {
    /// A C3D, TRC or CSV file, or a take's folder
    input: PathBuf,
    /// Its extension picks the format. mesh/body.obj gives mesh/body_000000.obj and on
    output: PathBuf,
    /// The up axis of a file of points [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    /// The up axis to write [default: a file's own; for a take, y in TRC and OBJ and z in the others]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    out_up: Option<Up>,
    /// Frames a second of a file of points [default: its own]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
}

pub fn run(arguments @ Arguments { input, output, .. }: &Arguments, context: &Context) -> Result<()> {
    let format = Export::of(output).ok_or_else(|| {
        Error::at(output, "has no extension that names a format")
            .with_help("use .c3d, .trc, .csv, .bvh, .glb, .obj or .ply")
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
        source.warnings.iter().for_each(|warning| context.note(format!("warning: {warning}")));
        if Export::of(&self.output) == Some(Export::C3d) && source.header.skipped >= usize::from(u16::MAX) {
            context.note("warning: C3D cannot start as late as this, so the time starts from zero");
        }
        let frames = source.header.frames;
        source.write(&self.output, self.out_up.unwrap_or(up)).map(|()| frames)
    }
}
