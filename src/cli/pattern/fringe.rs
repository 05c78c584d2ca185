//! `pattern fringe`.

use std::path::PathBuf;

use serde_json::json;

use crate::base::Result;
use crate::cli::context::Context;
use crate::cli::decode::{self, Sequence};
use crate::formats::fringe::{self, SETUP, usual_sequence, write_setup};
use crate::formats::picture::{write_gray_png, write_png};
use crate::scene::{FringeSetup, Run, StationNames};
use crate::vision::GrayImage;

#[derive(clap::Args)]
pub struct Arguments {
    /// Gets moving/ with a take's three sinusoids, packed.png, still/ with the sequence, and fringe.toml
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The projector's own pixels
    #[arg(long, value_name = "WxH", default_value = "1024x768", value_parser = crate::cli::synth::image_size)]
    projector: [usize; 2],
    /// Of the sinusoids. A camera should see about ten of its own pixels in one
    #[arg(long, value_name = "PIXELS", default_value = "16", value_parser = period)]
    period: f64,
    /// For a still scene, as for `decode` [default: the period and a Gray code for columns and rows, white, black]
    #[arg(long, value_name = "LIST", value_parser = decode::sequence)]
    sequence: Option<Sequence>,
    /// The projector's gamma, which the patterns then undo. Decoding removes what is left of it
    #[arg(long, value_name = "N", default_value_t = 1.0, value_parser = crate::cli::positive)]
    gamma: f64,
    /// So many go into fringe.toml
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=12))]
    stations: u8,
}

fn period(text: &str) -> Result<f64, String> {
    fringe::period(text).map_err(|error| error.in_one_line())
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let &Arguments { ref out, projector: projector @ [width, height], period, gamma, .. } = arguments;
    context.check_output(out)?;
    let sequence = arguments.sequence.clone().map_or_else(|| usual_sequence(period), |own| own.0);
    let draw = |run: &Run, pattern: usize| {
        let axis = run.axis().unwrap_or(0);
        let levels = Vec::from_iter(
            (0..projector[axis]).map(|own| run.level(pattern, projector, own).powf(gamma.recip()) as f32),
        );
        GrayImage::from_fn(width, height, |x, y| levels[[x, y][axis]])
    };
    let write = |name: String, run: &Run, image: usize| match run {
        Run::Sinusoids { is_packed: true, .. } => {
            let planes = [0, 1, 2].map(|step| draw(run, step).to_bytes());
            write_png(
                &out.join(name),
                &image::RgbImage::from_fn(width as u32, height as u32, |x, y| {
                    planes.each_ref().map(|own| own[(x, y)][0]).into()
                }),
            )
        }
        _ => write_gray_png(&out.join(name), &draw(run, image), false),
    };
    let moving = |is_packed| Run::Sinusoids { axis: 0, period, is_packed };
    (0..3).try_for_each(|step| write(format!("moving/{step}.png"), &moving(false), step))?;
    write("packed.png".into(), &moving(true), 0)?;
    let stills =
        Vec::from_iter(sequence.iter().flat_map(|run| (0..run.images(projector)).map(move |image| (run, image))));
    stills
        .iter()
        .enumerate()
        .try_for_each(|(number, (run, image))| write(format!("still/{number:02}.png"), run, *image))?;
    let (count, stations) = (stills.len(), (0..arguments.stations.into()).map(StationNames::usual).collect());
    write_setup(&out.join(SETUP), &FringeSetup { projector, period, is_packed: false, sequence, stations })?;
    let result = json!({ "out": out.to_string_lossy(), "size": projector, "period_px": period, "still_images": count });
    context.print(&result, || {
        format!(
            "{}: three sinusoids, also packed, and {count} images for a still scene; name the stations in {SETUP}",
            out.display()
        )
    })
}
