//! `eval foot`.

use std::path::PathBuf;

use serde_json::json;

use super::output::{check_output, listed_paths, write_scores};
use crate::base::{Result, files};
use crate::cli::context::Context;
use crate::cli::joined;
use crate::data::foot::FootFiles;
use crate::eval::foot::evaluate;
use crate::formats::picture::write_png;
use crate::formats::take::REPORT;
use crate::nets::Checkpoint;
use crate::nets::foot::Foot;
use crate::report::sheet::contact_sheet;
use crate::report::{foot, table};

#[derive(clap::Args)]
pub struct Feet {
    /// COCO keypoint files with their images; or motions and shoes for rendered feet; may be repeated
    /// [default: rendered feet]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the figures, the curves and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of rendered feet
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the rendered feet
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Feet {
    pub fn score(&self, context: &Context) -> Result<()> {
        check_output(self.out.as_deref(), context)?;
        let (network, found) = (
            Checkpoint::or_shipped::<Foot>(self.checkpoint.as_deref())?.load(context.device)?,
            FootFiles::find(&self.data)?,
        );
        let labelled: usize = found.images.iter().map(|image| image.feet.len()).sum();
        let bar = context.progress_bar("scoring", Some(if labelled > 0 { labelled } else { self.samples as usize }));
        let evaluation = evaluate(&network, &found, self.samples as usize, self.seed, |feet| bar.inc(feet as u64))?;
        drop(bar);
        let data = if labelled > 0 { listed_paths(&self.data) } else { "synthetic feet".into() };
        let scores = joined(json!({ "data": data }), evaluation.figures);
        match &self.out {
            Some(out) => {
                let worst = contact_sheet(&evaluation.worst.into_pictures());
                write_scores(out, &scores)?;
                write_png(&out.join("worst.png"), &worst)?;
                files::write(&out.join("pck.svg"), foot::pck_plot(&scores).to_svg()?.svg)?;
                files::write(&out.join(REPORT), foot::report(&scores, &worst)?)?;
            }
            None => context.note("`--out DIR` writes a report with the curves and the worst errors"),
        }
        context.print(&scores, || table::figures(&foot::in_brief(&scores)))
    }
}
