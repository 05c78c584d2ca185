use std::path::PathBuf;

use serde_json::json;

use super::context::Context;
use crate::base::{Error, Result};
use crate::formats::annotation::{Annotations, Expected};
use crate::formats::layout::read_layout;
use crate::scene::Alphabet;

/// List each faulty annotation of a suit, with its file and index
#[derive(clap::Args)]
pub struct Arguments {
    /// Folders of annotated images, as for `train --data`
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Also hold the codes and their neighbours to this layout
    #[arg(long, value_name = "FILE")]
    layout: Option<PathBuf>,
    /// The symbols that codes may have
    #[arg(long, value_name = "SYMBOLS", default_value_t, value_parser = super::pattern::alphabet)]
    alphabet: Alphabet,
}

pub fn run(Arguments { folders, layout, alphabet }: &Arguments, context: &Context) -> Result<()> {
    let layout = layout.as_deref().map(read_layout).transpose()?;
    let Annotations { images, faults, doubts } =
        Annotations::find(folders, Expected { alphabet: Some(alphabet), layout: layout.as_ref() })?;
    let [faults, doubts] = [faults, doubts].map(|own| Vec::from_iter(own.iter().map(Error::in_one_line)));
    let corners: usize = images.iter().map(|own| own.annotation.corners.len()).sum();
    let squares: usize = images.iter().map(|own| own.annotation.squares.len()).sum();
    let result =
        json!({ "images": images.len(), "corners": corners, "squares": squares, "faults": faults, "warnings": doubts });
    context.warn_of_each(&doubts);
    let lines = String::from_iter(faults.iter().map(|fault| format!("{fault}\n")));
    context.print(&result, || {
        format!("{lines}{} image(s) with {corners} corners and {squares} sound squares", images.len())
    })?;
    if faults.is_empty() {
        Ok(())
    } else {
        Err(Error::at(&folders[0], format!("{} annotation(s) are faulty", faults.len())))
    }
}
