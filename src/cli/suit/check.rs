//! `check`.

use std::path::PathBuf;

use schemars::{Schema, schema_for};

use super::flags::parse_alphabet;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::formats::read_layout;
use crate::suit::{AnnotationCheck, check_annotations};
use crate::{Alphabet, Error, Result};

/// List each faulty annotation of a suit, with its file and index
#[derive(clap::Args)]
struct Check {
    /// Folders of annotated images, as for `train --data`
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Also check the codes and their neighbours against this layout
    #[arg(long, value_name = "FILE")]
    layout: Option<PathBuf>,
    /// The symbols that codes may have
    #[arg(long, value_name = "SYMBOLS", default_value_t, value_parser = parse_alphabet)]
    alphabet: Alphabet,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Check>("check").example("photos --layout layout.json")
}

impl Command for Check {
    fn run(&self, context: &Context) -> Result<()> {
        let layout = self.layout.as_deref().map(read_layout).transpose()?;
        let check = check_annotations(&self.folders, &self.alphabet, layout.as_ref())?;
        let AnnotationCheck {
            images,
            corners,
            squares,
            faults,
            warnings,
            ..
        } = &check;

        for warning in warnings {
            context.warn(warning);
        }
        context.print(&check, || {
            let mut lines = faults.clone();
            lines.push(format!(
                "{images} image(s) with {corners} corners and {squares} sound squares"
            ));
            lines.join("\n")
        })?;

        if !faults.is_empty() {
            return Err(Error::at(
                &self.folders[0],
                format!("{} annotation(s) are faulty", faults.len()),
            ));
        }
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(AnnotationCheck))
    }
}
