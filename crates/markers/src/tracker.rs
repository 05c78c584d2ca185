//! Marker capture in memory.

use std::path::Path;

use embercap_core::body::{BodyFrame, BodyTemplate, MarkerSet};
use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{FRAME_RATES, Point, Pose};
use embercap_core::{Device, Error, Result, Silent};
use embercap_nn::Checkpoint;

use crate::MarkerSettings;
use crate::capture::{BodyFit, MarkerSolution, label_and_fit};
use crate::nets::{MarkerLabel, ModelForSet};
use crate::solve::MarkerPoseSolver;

/// Labels clouds of unlabelled markers, fits a body to them, and fills their gaps.
pub struct MarkerTracker {
    set: MarkerSet,
    network: ModelForSet<MarkerLabel>,
    settings: MarkerSettings,
}

/// One frame of a take, with the markers in the order of their set's labels.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MarkerFrame {
    /// Each marker's measured position, or `None` in a gap.
    pub measured: Vec<Option<Point>>,
    /// The same with the gaps filled.
    pub filled: Vec<Point>,
    /// Each joint's position, which is the root of its bone.
    pub joints: Vec<Point>,
    /// The position of the hips, and each joint's rotation.
    pub pose: Pose,
    /// Whether the frame had too few markers, so that its pose is that of its neighbours.
    pub is_guessed: bool,
}

impl MarkerTracker {
    /// Creates a tracker from a checkpoint of `marker-label` that is trained for `set`. The shipped
    /// one, which is the default, is trained for the built-in sets.
    pub fn new(set: MarkerSet, checkpoint: Option<&Path>, device: Device) -> Result<Self> {
        let checkpoint = Checkpoint::read_or_shipped::<MarkerLabel>(checkpoint)?;
        let network = ModelForSet::load(&checkpoint, &set, device)?;
        Ok(Self {
            set,
            network,
            settings: MarkerSettings::default(),
        })
    }

    /// Replaces the default settings. Those of the sensors have no effect on clouds.
    pub fn with_settings(self, settings: MarkerSettings) -> Self {
        Self { settings, ..self }
    }

    /// Returns the names of [`MarkerFrame::joints`], and of a pose's rotations.
    pub fn joint_names(&self) -> Vec<String> {
        BodyTemplate::built_in().mean.skeleton.joint_names()
    }

    /// Returns a frame for each cloud of one actor's take, whose points may come in any order.
    /// `rate` is in frames a second, or `None` if the frames are unrelated poses.
    ///
    /// Fails if the clouds are not a person's size in metres, or do not fit the marker set.
    pub fn track(&self, clouds: &[Vec<Point>], rate: Option<f64>) -> Result<Vec<MarkerFrame>> {
        if let Some(rate) = rate.filter(|rate| !FRAME_RATES.contains(rate)) {
            return Err(Error::new(format!("{rate} is no frame rate")));
        }
        let clouds: Vec<Vec<Point>> = clouds
            .iter()
            .map(|cloud| cloud.iter().copied().filter(is_measurement).collect())
            .collect();

        let fit = BodyFit {
            set: &self.set,
            actor: None,
            rate: rate.filter(|_| !self.settings.independent_frames),
            stages: self.settings.stages,
            observer: &Silent,
        };
        Ok(filled_frames(&label_and_fit(&self.network, &clouds, &fit)?))
    }
}

/// Returns a solution's frames, with the gaps filled from the body.
fn filled_frames(solution: &MarkerSolution) -> Vec<MarkerFrame> {
    let solver = MarkerPoseSolver::new(&solution.actor);
    let mut frames = Vec::new();
    for (
        frame,
        BodyFrame {
            pose,
            detail: offsets,
            ..
        },
    ) in solution.body_frames().enumerate()
    {
        let bones = solver.bones(&pose);
        let measured = solution.measured[frame].clone();

        let mut filled = Vec::with_capacity(measured.len());
        for ((position, site), offset) in measured.iter().zip(&solution.actor.sites).zip(offsets) {
            filled.push(
                position.unwrap_or_else(|| bones.skin(&(site.rest + offset), &site.influences)),
            );
        }

        let is_guessed = solution.unposed.binary_search(&frame).is_ok();
        frames.push(MarkerFrame {
            measured,
            filled,
            joints: bones.joints,
            pose,
            is_guessed,
        });
    }
    frames
}
