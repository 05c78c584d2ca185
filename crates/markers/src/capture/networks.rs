//! The checkpoints of a capture, and the way of labelling that uses them.

use std::collections::BTreeMap;

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::{Device, Error, Observer, Result};
use embercap_nn::{Checkpoint, Network};

use super::labelling::validate_set_on_sample;
use super::regression::regress_and_fit;
use super::{BodyFit, MarkerSolution, Recording, guess_set, label_and_fit};
use crate::nets::{MarkerLabel, MarkerPose, ModelForSet};
use crate::solve::validate_cloud_size;
use crate::{Labelling, Options};

/// The given or shipped checkpoints of both networks.
pub struct MarkerNetworks {
    marker_label: Checkpoint,
    marker_pose: Checkpoint,
    labelling: Labelling,
    device: Device,
}

impl MarkerNetworks {
    pub fn read(options: &Options) -> Result<Self> {
        let labelling = options.labelling;
        let mut given = Checkpoint::read_by_network(
            &options.capture.checkpoints,
            &[MarkerLabel::NAME, MarkerPose::NAME],
        )?;
        if labelling != Labelling::NetworkOnly
            && let Some(unused) = given.get(MarkerPose::NAME)
        {
            let cause = "is a checkpoint of `marker-pose`, which only `--network-only` uses";
            return Err(Error::at(unused.origin(), cause));
        }

        Ok(Self {
            marker_label: given
                .remove(MarkerLabel::NAME)
                .map_or_else(Checkpoint::shipped::<MarkerLabel>, Ok)?,
            marker_pose: given
                .remove(MarkerPose::NAME)
                .map_or_else(Checkpoint::shipped::<MarkerPose>, Ok)?,
            labelling,
            device: options.capture.device,
        })
    }

    /// Returns the hash of the checkpoint that gives the labels, by its network's name.
    pub fn used_checkpoints(&self) -> BTreeMap<String, String> {
        match self.labelling {
            Labelling::NetworkAndBody => {
                [(MarkerLabel::NAME.to_owned(), self.marker_label.sha256())].into()
            }
            Labelling::NetworkOnly => {
                [(MarkerPose::NAME.to_owned(), self.marker_pose.sha256())].into()
            }
            Labelling::KeepLabels => BTreeMap::new(),
        }
    }

    /// Returns the set that a recording's labels name, if they are kept, or else that its points
    /// look like.
    pub fn guess_set(&self, recording: &Recording, observer: &dyn Observer) -> Result<MarkerSet> {
        if self.labelling == Labelling::KeepLabels {
            let sets = MarkerSet::built_in();
            let index = MarkerSet::best_match(sets, &recording.header.labels).map_err(|error| {
                error.with_help(
                    "`embercap marker-set` makes a file of its markers, for `--marker-set`",
                )
            })?;
            return Ok(sets[index].clone());
        }

        validate_cloud_size(&recording.clouds)?;
        let vocabulary = if self.labelling == Labelling::NetworkOnly {
            self.marker_pose.architecture::<MarkerPose>()?.marker_sets
        } else {
            self.marker_label.architecture::<MarkerLabel>()?.marker_sets
        };
        guess_set(
            &vocabulary,
            &self.marker_label,
            &recording.clouds,
            self.device,
            observer,
        )
    }

    /// Labels a recording's points, and fits the body to them.
    pub fn solve(&self, recording: &Recording, fit: &BodyFit) -> Result<MarkerSolution> {
        match self.labelling {
            Labelling::NetworkAndBody => {
                label_and_fit(&self.load_labeller(fit.set)?, &recording.clouds, fit)
            }
            Labelling::KeepLabels => fit.fit_to_file_labels(recording),
            Labelling::NetworkOnly => self.regress(&recording.clouds, fit),
        }
    }

    fn regress(&self, clouds: &[Vec<Point>], fit: &BodyFit) -> Result<MarkerSolution> {
        let network = ModelForSet::load(&self.marker_pose, fit.set, self.device)?;

        // This network answers whatever it is shown, so the other one checks the set if it knows
        // it.
        if self
            .marker_label
            .architecture::<MarkerLabel>()?
            .marker_sets
            .outputs_for(fit.set)
            .is_some()
        {
            validate_set_on_sample(&self.load_labeller(fit.set)?, fit.set, clouds)?;
        }
        regress_and_fit(&network, clouds, fit)
    }

    fn load_labeller(&self, set: &MarkerSet) -> Result<ModelForSet<MarkerLabel>> {
        ModelForSet::load(&self.marker_label, set, self.device)
    }
}
