//! Monocular capture a frame at a time, for programs and live sources.

use nalgebra::Isometry3;

use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, Point, Pose};
use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Device, Result};
use embercap_nn::Model;

use super::watcher::{Shot, Watcher};
use super::{MonocularActor, pipeline};
use crate::nets::lift::Lift;
use crate::solve::{MonocularObservation, MonocularSettings, MonocularSolver};

/// The actor in one frame, in the camera's world.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MonocularFrame {
    /// The place of the hips, and each joint's rotation.
    pub pose: Pose,
    /// In the order of [`MonocularActor::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// Of the deformed surface.
    pub vertices: Vec<Point>,
    /// Whether the frame had no keypoints, so that the silhouette alone carried the actor.
    pub is_carried: bool,
}

/// Follows one person through the frames of one camera. It needs no first pose, and finds them again after any loss.
///
/// ```no_run
/// # fn next_frame() -> Option<(embercap::ColourImage, Vec<embercap::Detection>)> { None }
/// use embercap::{MonocularActor, MonocularTracker, read_rig};
///
/// let camera = &read_rig("rig.toml".as_ref())?.cameras[0];
/// let actor = MonocularActor::from_scan("scan.glb".as_ref())?;
/// let mut tracker = MonocularTracker::new(&actor, camera, [540, 960], 30.0)?;
/// while let Some((image, people)) = next_frame() {
///     match tracker.track(image, people)? {
///         Some(frame) => println!("{}", frame.pose.root),
///         None => println!("nobody"),
///     }
/// }
/// # Ok::<(), embercap::Error>(())
/// ```
pub struct MonocularTracker {
    watcher: Watcher,
    solver: Solver,
}

struct Solver {
    tracking: MonocularSolver,
    world_from_camera: Isometry3<f64>,
}

impl Solver {
    fn solve(&mut self, observation: &MonocularObservation) -> Option<MonocularFrame> {
        let tracked = self.tracking.track(observation)?;
        let pose = tracked.pose.transformed(&self.world_from_camera);
        Some(MonocularFrame {
            joints: self.tracking.template.model.skeleton.joint_positions(&pose),
            vertices: tracked.vertices.iter().map(|own| self.world_from_camera * own).collect(),
            is_carried: observation.person.is_none(),
            pose,
        })
    }
}

impl MonocularTracker {
    /// For images of a `size`, as width and height, at a `rate` in frames a second.
    pub fn new(actor: &MonocularActor, camera: &Camera, size: [usize; 2], rate: f64) -> Result<Self> {
        let settings = MonocularSettings::default();
        let watcher = Watcher::new(camera, size, rate, Model::<Lift>::pretrained(Device::Cpu)?, &settings)?;
        let tracking = MonocularSolver::new(actor.likeness.clone(), watcher.camera.clone(), rate, &settings);
        Ok(Self { watcher, solver: Solver { tracking, world_from_camera: camera.camera_from_world.inverse() } })
    }

    /// Learns from a frame of the empty scene; a few are enough. Without any, silhouettes come from colours.
    pub fn learn_background(&mut self, image: &ColourImage) -> Result<()> {
        self.watcher.learn_background(image)
    }

    /// Takes the next frame, with anyone that a detector finds in it, and answers for that frame. The most prominent
    /// person is followed. `None` if they are not there. Fails if the image has another size.
    pub fn track(&mut self, image: ColourImage, people: Vec<Detection>) -> Result<Option<MonocularFrame>> {
        Ok(self.solver.solve(&self.watcher.observe(&Shot { image, mask: None, people })?))
    }

    /// The same with a `mask` of the image's size, in which the person is white.
    pub fn track_masked(
        &mut self,
        image: ColourImage,
        mask: GrayImage,
        people: Vec<Detection>,
    ) -> Result<Option<MonocularFrame>> {
        Ok(self.solver.solve(&self.watcher.observe(&Shot { image, mask: Some(mask), people })?))
    }

    /// As [`Self::track`] for each of some `frames`, but with the source, the network and the solver each on a thread.
    /// `answer` hears of a frame before the third after it is drawn from the source.
    pub fn track_all(
        &mut self,
        frames: impl Iterator<Item = (ColourImage, Vec<Detection>)> + Send,
        mut answer: impl FnMut(Option<MonocularFrame>),
    ) -> Result<()> {
        let shots = frames.map(|(image, people)| Ok(Shot { image, mask: None, people }));
        pipeline::run(
            shots,
            |shot| self.watcher.observe(&shot),
            |observation| {
                answer(self.solver.solve(&observation));
                Ok(())
            },
        )
    }
}
