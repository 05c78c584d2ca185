use std::path::PathBuf;

use serde_json::json;

use super::context::Context;
use crate::base::{Error, Result, files};
use crate::capture::footage::list_images;
use crate::capture::fringe::{Decoded, StillCapture};
use crate::formats::fringe::{AXES, SETUP, parse_sequence, read_setup};
use crate::formats::npy::write_npy;
use crate::formats::picture::{is_image, write_gray_png, write_png};
use crate::report::{fringes, table};
use crate::scene::Run;
use crate::vision::fringe::PhaseSettings;

/// Decode one camera's images of structured light to a map of the projector's columns, and pictures
#[derive(clap::Args)]
pub struct Arguments {
    /// A folder of images, or the images themselves, in the order of their patterns
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Gets columns.npy, columns.png and more
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The patterns, such as 200/3,100,gray:100,white,black: a period in pixels for three sinusoids, rgb:PERIOD for three
    /// in one image, gray:CELL for a Gray code, and rows before those that code rows
    /// [default: that of fringe.toml in INPUT; or three sinusoids, with columns counted in periods]
    #[arg(long, value_name = "LIST", value_parser = sequence)]
    sequence: Option<Sequence>,
    /// The projector's pixels, which a Gray code or a second period needs
    #[arg(long, value_name = "WxH", value_parser = super::synth::image_size)]
    projector: Option<[usize; 2]>,
    /// Take the sequence and the projector from this fringe.toml
    #[arg(long, value_name = "FILE")]
    setup: Option<PathBuf>,
    /// The fringes' amplitude, as a share of white, below which a pixel is not valid
    #[arg(long, value_name = "SHARE", default_value_t = PhaseSettings::default().least_modulation)]
    least_modulation: f32,
    /// How many of the lowest bits the camera fills in its 16-bit files
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u8).range(8..=16))]
    bits: u8,
    /// Leave the projector's gamma uncompensated
    #[arg(long)]
    no_gamma: bool,
}

#[derive(Clone)]
pub struct Sequence(pub Vec<Run>);

pub fn sequence(text: &str) -> Result<Sequence, String> {
    parse_sequence(text).map(Sequence).map_err(|error| error.in_one_line())
}

impl Arguments {
    /// The patterns of so many `images`, and the projector's size.
    fn patterns(&self, images: usize) -> Result<(Vec<Run>, [usize; 2])> {
        let setup = self.setup.clone().or_else(|| files::find(&self.inputs[0], &[SETUP]));
        let (stated, size) =
            setup.map(|path| read_setup(&path)).transpose()?.map(|own| (own.sequence, own.projector)).unzip();
        let runs = self.sequence.clone().map(|own| own.0).or(stated);
        if runs.is_none() && images > 3 {
            return Err(Error::at(&self.inputs[0], format!("nothing says what its {images} images show"))
                .with_help("pass `--sequence` and `--projector`, or the `--setup` that `pattern fringe` wrote"));
        }
        let runs = runs.unwrap_or(vec![Run::Sinusoids { axis: 0, period: 1.0, is_packed: images == 1 }]);
        let is_alone = |axis| runs.iter().filter(|run| run.axis() == Some(axis)).count() < 2;
        let is_relative = is_alone(0) && is_alone(1) && !runs.iter().any(|run| matches!(run, Run::Gray { .. }));
        let size = self.projector.or(size).or(is_relative.then_some([0; 2]));
        Ok((
            runs,
            size.ok_or_else(|| {
                Error::new("this sequence needs the projector's size").with_help("pass `--projector WxH`")
            })?,
        ))
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let &Arguments { ref inputs, ref out, least_modulation, bits, no_gamma, .. } = arguments;
    let images = match &inputs[..] {
        [folder] if !is_image(folder) => list_images(folder)?,
        _ => inputs.clone(),
    };
    let ((runs, projector), settings) =
        (arguments.patterns(images.len())?, PhaseSettings { least_modulation, gamma: !no_gamma, bits });
    settings.check()?;
    context.check_output(out)?;
    let (capture, mut result) = (StillCapture::new((&images, &inputs[0]), &runs, projector, settings)?, json!({}));
    let (decoded, mut all_warnings) = ([capture.decode(0)?, capture.decode(1)?], Vec::new());
    if decoded.iter().flatten().any(|own| own.pixels.count() == 0) {
        return Err(Error::at(&inputs[0], "no pixel shows the patterns of this sequence")
            .with_help("check `--sequence`; for faint fringes, lower `--least-modulation` or pass `--bits`"));
    }
    for (name, own) in AXES.into_iter().zip(decoded) {
        let Some(Decoded { pixels, modulation, figures, warnings }) = own else { continue };
        write_npy(&out.join(format!("{name}.npy")), pixels.size, &pixels.values)?;
        write_png(&out.join(format!("{name}.png")), &fringes::coloured(&pixels))?;
        write_png(&out.join(format!("{name}-relief.png")), &fringes::relief(&pixels))?;
        modulation.iter().try_for_each(|own| write_gray_png(&out.join(format!("{name}-modulation.png")), own, true))?;
        result[name] = json!(figures);
        all_warnings.extend(warnings);
    }
    context.warn_of_each(&all_warnings);
    let text = format!("{}\nWrote {}", table::figures(&result).trim_end(), out.display());
    context.print(&super::joined(json!({ "out": out.to_string_lossy(), "warnings": all_warnings }), result), || text)
}
