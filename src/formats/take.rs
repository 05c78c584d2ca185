//! The files of a take.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::base::{InFile, Result, files};
use crate::scene::Take;

const FORMAT: u32 = 1;
pub const ACCOUNT: &str = "take.json";
pub const POINTS: &str = "points.c3d";

#[derive(Serialize, Deserialize)]
struct TakeFile {
    format: u32,
    #[serde(flatten)]
    take: Take,
}

pub fn write_take(folder: &Path, take: &Take) -> Result<()> {
    files::write_json(&folder.join(ACCOUNT), &TakeFile { format: FORMAT, take: take.clone() })
}

pub fn read_take(folder: &Path) -> Result<Take> {
    let path = folder.join(ACCOUNT);
    Ok(files::parse_versioned::<TakeFile>(&files::read_text(&path)?, FORMAT).in_file(&path)?.take)
}
