//! Body models as files.

use std::borrow::Cow;
use std::path::Path;

use embercap_core::body::WholeBody;
use embercap_core::{InFile, Result, files};
use embercap_io::body_model::read_body_model;
use embercap_io::smpl::read_parametric_model;

use super::adapt_smpl_body;

/// Opens a body model of embercap's or of the SMPL family. Without a path, returns the built-in one.
pub fn open_body(path: Option<&Path>) -> Result<Cow<'static, WholeBody>> {
    let Some(path) = path else {
        return Ok(Cow::Borrowed(WholeBody::built_in()));
    };
    let body = match files::extension(path).as_str() {
        "npz" | "pkl" => adapt_smpl_body(&read_parametric_model(path)?).in_file(path)?,
        _ => read_body_model(path)?,
    };
    Ok(Cow::Owned(body))
}
