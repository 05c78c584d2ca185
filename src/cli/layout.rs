use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::json;

use super::context::Context;
use super::pipeline_options::PipelineOptions;
use crate::base::text::listed;
use crate::base::{Error, InFile, Result, files};
use crate::capture::recording::Recording;
use crate::capture::suit::Survey;
use crate::formats::layout::layout_json;
use crate::formats::picture::is_image;
use crate::formats::video::is_video;

/// Learn a suit's layout from images of it, such as of one turn on the spot
#[derive(clap::Args)]
pub struct Arguments {
    /// Images, videos, or folders of them; no calibration is needed
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The layout
    #[arg(long, value_name = "FILE", default_value = "layout.json")]
    out: PathBuf,
    /// Look at one frame of a video in so many
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    every: u16,
    /// Use this checkpoint in place of the shipped one; one for each network
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
}

pub fn run(Arguments { inputs, out, every, checkpoint }: &Arguments, context: &Context) -> Result<()> {
    context.check_output_file(out)?;
    let (reader, mut paths) =
        (PipelineOptions { checkpoint: checkpoint.clone(), ..Default::default() }.reader(context)?, Vec::new());
    for input in inputs {
        let mut own = if std::fs::metadata(input).in_file(input)?.is_dir() {
            files::list_recursively(input)?
        } else {
            vec![input.clone()]
        };
        own.retain(|path| is_image(path) || is_video(path));
        paths.extend(
            Some(own).filter(|own| !own.is_empty()).ok_or_else(|| Error::at(input, "has no images or videos"))?,
        );
    }
    let (bar, mut survey) = (context.progress_bar("reading codes", None), Survey::default());
    let look = |path: &PathBuf| {
        let (mut recording, mut frames) = (Recording::open(path)?, Vec::new());
        while !recording.has_ended {
            let image = recording.advance(recording.given.is_multiple_of(usize::from(*every)))?;
            frames.extend(image.map(|image| reader.survey(&image)).inspect(|_| bar.inc(1)));
        }
        Ok(frames)
    };
    // A few at a time, since each image takes much memory.
    for group in paths.chunks(6) {
        group
            .par_iter()
            .map(look)
            .collect::<Result<Vec<_>>>()?
            .iter()
            .flatten()
            .for_each(|squares| survey.add(squares));
    }
    bar.finish_and_clear();
    let map = survey.map().in_file(&inputs[0])?;
    files::write(out, layout_json(&map.layout))?;
    if !map.doubtful.is_empty() {
        context.warn(format!(
            "{} code(s) are left out, as read unsurely or in two places: {}",
            map.doubtful.len(),
            listed(&map.doubtful)
        ));
    }
    let (codes, corners) = (map.layout.squares().len(), map.layout.corner_count());
    let result = json!({ "out": out.to_string_lossy(), "images": survey.images, "codes": codes, "corners": corners, "links": map.links, "doubtful": map.doubtful });
    context.print(&result, || {
        format!("{}: {codes} codes and {corners} corners, from {} image(s)", out.display(), survey.images)
    })
}
