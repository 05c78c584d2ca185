//! Checks annotated images before they are trained on.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::{Alphabet, SuitLayout};
use embercap_core::{Error, Result};
use embercap_io::annotation::{AnnotationConstraints, AnnotationSet};

/// What some folders of annotated images hold, and what is wrong with them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AnnotationCheck {
    /// The number of annotated images.
    pub images: usize,
    /// The number of annotated corners.
    pub corners: usize,
    /// The number of coded squares that have no fault.
    pub squares: usize,
    /// The mistakes that prevent training, a line for each.
    pub faults: Vec<String>,
    /// What is odd, but can be trained on.
    pub warnings: Vec<String>,
}

/// Checks every annotation in and below `folders`. A `layout` also checks the codes and their
/// neighbours.
pub fn check_annotations(
    folders: &[PathBuf],
    alphabet: &Alphabet,
    layout: Option<&SuitLayout>,
) -> Result<AnnotationCheck> {
    let found = AnnotationSet::find(
        folders,
        AnnotationConstraints {
            alphabet: Some(alphabet),
            layout,
        },
    )?;
    Ok(AnnotationCheck {
        images: found.images.len(),
        corners: found
            .images
            .iter()
            .map(|image| image.annotation.corners.len())
            .sum(),
        squares: found
            .images
            .iter()
            .map(|image| image.annotation.squares.len())
            .sum(),
        faults: found.errors.iter().map(Error::to_single_line).collect(),
        warnings: found.warnings.iter().map(Error::to_single_line).collect(),
    })
}
