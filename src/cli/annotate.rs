use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::json;

use super::camera_options::CameraOptions;
use super::capture::Options;
use super::context::Context;
use super::pipeline_options::PipelineOptions;
use crate::base::statistics::spread;
use crate::base::{Error, Result, names};
use crate::capture::footage::{Feed, Footage};
use crate::capture::suit::annotate_frame;
use crate::formats::annotation::write_labelme;
use crate::formats::c3d::C3dReader;
use crate::formats::layout::read_layout;
use crate::formats::picture::write_gray_png;
use crate::formats::take::{POINTS, read_take};

/// Label a suit capture's own images from its 3D points, for fine-tuning
#[derive(clap::Args)]
pub struct Arguments {
    /// A take of `capture suit`, made from footage
    take: PathBuf,
    /// Gets each camera's images with their LabelMe files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// So many frames, evenly spread
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..))]
    frames: u32,
    /// The capture folder [default: as the take names it]
    #[arg(long, value_name = "DIR")]
    input: Option<PathBuf>,
    /// The calibration [default: as the take names it, or that of --input]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    /// Use this checkpoint in place of the shipped one; one for each network
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
}

pub fn run(
    Arguments { take: folder, out, frames, input, rig, checkpoint }: &Arguments,
    context: &Context,
) -> Result<()> {
    context.check_output(out)?;
    let take = read_take(folder)?;
    let named = |role: &str| take.inputs.get(role).map(PathBuf::from);
    let Some(recorded) = named("folder").filter(|_| take.method == "suit") else {
        return Err(Error::at(folder, "is no take that `capture suit` made from footage"));
    };
    let input = input.clone().unwrap_or(recorded);
    if !input.is_dir() {
        return Err(Error::at(&input, "the take's capture folder is not there").with_help("pass `--input DIR`"));
    }
    let options =
        Options::of_cameras(rig.clone().or(named("rig").filter(|own| own.exists())), CameraOptions::of_take(&take));
    let (rig, rig_path) = options.rig_for(&input)?;
    let unused = Vec::from_iter(
        rig.cameras.iter().map(|own| own.name.clone()).filter(|name| named(&format!("camera {name}")).is_none()),
    );
    let (mut footage, mut points) =
        (Footage::open(&input, &rig, &rig_path, &unused)?, C3dReader::open(&folder.join(POINTS))?);
    let (layout, reader) = (
        read_layout(&folder.join("layout.json"))?,
        PipelineOptions { checkpoint: checkpoint.clone(), ..Default::default() }.reader(context)?,
    );
    let chosen = Vec::from_iter(spread(points.header.frames, *frames as usize));
    let (bar, mut counts) = (context.progress_bar("labelling", Some(chosen.len() * footage.feeds.len())), Vec::new());
    for frame in chosen {
        let points = points.read(frame..frame + 1)?.concat();
        let label = |feed: &mut Feed| {
            (feed.recording.given..frame).try_for_each(|_| feed.recording.advance(false).map(drop))?;
            let Some(image) = feed.next_image()?.inspect(|_| bar.inc(1)) else { return Ok(0) };
            let annotation = annotate_frame(&reader, (&feed.camera, &image), &points, &layout);
            if !annotation.squares.is_empty() {
                let path = out.join(format!("{}_{frame:06}.png", names::for_a_file(&feed.camera.name)));
                // An image that uses few of its 16 bits would be lost in 8.
                write_gray_png(&path, &image, image.pixels().iter().all(|pixel| *pixel < 0.1))?;
                write_labelme(&path.with_extension("json"), (&path, image.size()), &annotation, &[])?;
            }
            Ok(annotation.squares.len())
        };
        for group in footage.feeds.chunks_mut(6) {
            counts.extend(
                group.par_iter_mut().map(label).collect::<Result<Vec<usize>>>()?.into_iter().filter(|count| *count > 0),
            );
        }
    }
    bar.finish_and_clear();
    let (images, squares) = (counts.len(), counts.iter().sum::<usize>());
    if squares == 0 {
        return Err(Error::at(folder, format!("none of its points land on corners in {}", input.display())));
    }
    let result = json!({ "out": out.to_string_lossy(), "images": images, "squares": squares });
    context.print(&result, || format!("{}: {squares} model-labelled squares in {images} image(s)", out.display()))
}
