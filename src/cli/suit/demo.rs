//! The scores that `demo suit` computes besides its take's.

use std::path::Path;

use serde_json::{Map, Value};

use crate::Result;
use crate::cli::context::Context;
use crate::formats::read_layout;
use crate::suit::eval::{EvalData, evaluate_reader};
use crate::suit::{SuitNetworks, SuitReader, SuitSettings};

/// Scores the corners, codes and IDs in the images of three of the scene's cameras.
pub fn score_three_cameras(scene: &Path, context: &Context) -> Result<Map<String, Value>> {
    let mut networks = SuitNetworks::default();
    networks.device = context.device;
    let reader = SuitReader::new(&networks, SuitSettings::default())?;
    let layout = read_layout(&scene.join("layout.json"))?;

    let mut data = EvalData::default();
    data.folders = ["cam_01", "cam_04", "cam_08"]
        .map(|camera| scene.join(camera))
        .into();
    let evaluation = evaluate_reader(&reader, Some(&layout), &data, context)?;

    let mut scores = Map::new();
    scores.insert(
        "three_cameras".to_owned(),
        serde_json::to_value(&evaluation.scores().metrics)?,
    );
    Ok(scores)
}
