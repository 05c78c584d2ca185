//! A marker network that answers for one of its marker sets.

use rayon::prelude::*;

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::{Device, Error, Result};
use embercap_nn::{Checkpoint, Model, Network};

use super::{
    CloudView, LabelProbabilities, MarkerLabel, MarkerPose, MarkerVocabulary, PoseEstimate,
};

/// A network whose outputs are markers.
pub trait MarkerNetwork: Network {
    /// The flags of `embercap train` that shorten its training for a new set.
    const NEW_SET_FLAGS: &str;

    fn vocabulary(&self) -> &MarkerVocabulary;
}

impl MarkerNetwork for MarkerLabel {
    const NEW_SET_FLAGS: &str = " --init shipped --preset new-set";

    fn vocabulary(&self) -> &MarkerVocabulary {
        &self.marker_sets
    }
}

impl MarkerNetwork for MarkerPose {
    const NEW_SET_FLAGS: &str = "";

    fn vocabulary(&self) -> &MarkerVocabulary {
        &self.marker_sets
    }
}

/// A model, with its output for each marker of one set.
pub struct ModelForSet<N: MarkerNetwork> {
    pub model: Model<N>,
    pub outputs: Vec<usize>,
}

impl<N: MarkerNetwork> ModelForSet<N> {
    /// Loads a checkpoint. Fails unless it is trained for `set`.
    pub fn load(checkpoint: &Checkpoint, set: &MarkerSet, device: Device) -> Result<Self> {
        let model = Model::<N>::from_checkpoint(checkpoint, device)?;
        let vocabulary = model.architecture().vocabulary();
        let Some(outputs) = vocabulary.outputs_for(set) else {
            let cause = format!(
                "is trained for {}, not for {}",
                vocabulary.set_names(),
                set.name
            );
            let command = format!(
                "embercap train {} --marker-set FILE{} --out DIR",
                N::NAME,
                N::NEW_SET_FLAGS
            );
            let help =
                format!("`{command}` trains for it; pass its best.safetensors as `--checkpoint`");
            return Err(Error::at(checkpoint.origin(), cause).with_help(help));
        };
        Ok(Self { model, outputs })
    }
}

impl ModelForSet<MarkerLabel> {
    /// Returns the probabilities of the set's markers for each view.
    pub fn label(&self, views: &[CloudView]) -> Vec<LabelProbabilities> {
        self.model
            .predict(views)
            .par_iter()
            .map(|logits| logits.probabilities(&self.outputs))
            .collect()
    }
}

impl ModelForSet<MarkerPose> {
    /// Returns the set's markers and the joints for each cloud.
    pub fn estimate(&self, clouds: &[Vec<Point>]) -> Vec<PoseEstimate> {
        self.model
            .predict(clouds)
            .into_iter()
            .map(|estimate| estimate.select_markers(&self.outputs))
            .collect()
    }
}
