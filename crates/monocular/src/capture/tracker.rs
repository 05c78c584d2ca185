//! Monocular capture a frame at a time, for programs and live sources.

use std::sync::Arc;

use nalgebra::Isometry3;

use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, Point, Pose};
use embercap_core::settings::Settings;
use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Device, Result};
use embercap_nn::Model;

use super::MonocularActor;
use super::preprocessor::{FramePreprocessor, InputFrame};
use super::threads::run_pipelined;
use crate::nets::Lift;
use crate::solve::{MonocularObservation, MonocularSettings, MonocularSolver};

/// The actor in one frame, in the camera's world.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MonocularFrame {
    /// The position of the hips, and each joint's rotation.
    pub pose: Pose,
    /// The joints in the order of [`MonocularActor::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// The vertices of the deformed surface.
    pub vertices: Vec<Point>,
    /// Whether the frame had no keypoints, so that the actor was tracked by the silhouette alone.
    pub is_carried: bool,
}

/// Follows one person through the frames of one camera. It needs no first pose, and finds them
/// again after any loss.
///
/// ```no_run
/// # use embercap_core::{scene::keypoints::Detection, vision::ColourImage};
/// # use embercap_io::rig::read_rig;
/// # fn next_frame() -> Option<(ColourImage, Vec<Detection>)> { None }
/// use embercap_monocular::{MonocularActor, MonocularTracker};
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
/// # Ok::<(), embercap_core::Error>(())
/// ```
pub struct MonocularTracker {
    preprocessor: FramePreprocessor,
    solver: WorldSolver,
}

impl MonocularTracker {
    /// Creates a tracker for images of a `size`, as width and height, at a `rate` in frames a
    /// second.
    pub fn new(
        actor: &MonocularActor,
        camera: &Camera,
        size: [usize; 2],
        rate: f64,
    ) -> Result<Self> {
        Self::with_settings(actor, camera, size, rate, &MonocularSettings::default())
    }

    /// Like [`Self::new`], with other settings than the default. `vertices` and `smooth` have no
    /// effect here, since the actor is given and each frame is answered at once.
    pub fn with_settings(
        actor: &MonocularActor,
        camera: &Camera,
        size: [usize; 2],
        rate: f64,
        settings: &MonocularSettings,
    ) -> Result<Self> {
        settings.check()?;
        let preprocessor = FramePreprocessor::new(
            camera,
            size,
            rate,
            Model::pretrained(Device::Cpu)?,
            settings,
        )?;
        let solver = WorldSolver {
            solver: MonocularSolver::new(
                actor.template.clone(),
                preprocessor.camera.clone(),
                rate,
                settings,
            ),
            world_from_camera: camera.camera_from_world.inverse(),
        };
        Ok(Self {
            preprocessor,
            solver,
        })
    }

    /// Replaces the shipped network, which runs on the CPU, with one of another checkpoint or on
    /// another device.
    pub fn with_network(mut self, network: Model<Lift>) -> Self {
        self.preprocessor.network = Arc::new(network);
        self
    }

    /// Learns from a frame of the empty scene; a few are enough. Without any, silhouettes come from
    /// colours.
    pub fn learn_background(&mut self, image: &ColourImage) -> Result<()> {
        self.preprocessor.learn_background(image)
    }

    /// Tracks the next frame, given the `people` that a detector finds in it. The most prominent
    /// person is followed. Returns `None` if they are not there, and fails if the image has another
    /// size.
    pub fn track(
        &mut self,
        image: ColourImage,
        people: Vec<Detection>,
    ) -> Result<Option<MonocularFrame>> {
        self.track_frame(&InputFrame {
            image,
            mask: None,
            people,
        })
    }

    /// Like [`Self::track`], with a `mask` of the image's size in which the person is white.
    pub fn track_masked(
        &mut self,
        image: ColourImage,
        mask: GrayImage,
        people: Vec<Detection>,
    ) -> Result<Option<MonocularFrame>> {
        self.track_frame(&InputFrame {
            image,
            mask: Some(mask),
            people,
        })
    }

    /// Like [`Self::track`] for each of the `frames`, but with the source, the network and the
    /// solver each on a thread. `answer` is called with a frame before the third after it is drawn
    /// from the source.
    pub fn track_all(
        &mut self,
        frames: impl Iterator<Item = (ColourImage, Vec<Detection>)> + Send,
        mut answer: impl FnMut(Option<MonocularFrame>),
    ) -> Result<()> {
        let source = frames.map(|(image, people)| {
            Ok(InputFrame {
                image,
                mask: None,
                people,
            })
        });
        let prepare = |frame: InputFrame| self.preprocessor.observe(&frame);
        run_pipelined(source, prepare, |observation| {
            answer(self.solver.solve(&observation));
            Ok(())
        })
    }

    fn track_frame(&mut self, frame: &InputFrame) -> Result<Option<MonocularFrame>> {
        let observation = self.preprocessor.observe(frame)?;
        Ok(self.solver.solve(&observation))
    }
}

/// The solver, with its results moved from the camera's axes into the world's.
struct WorldSolver {
    solver: MonocularSolver,
    world_from_camera: Isometry3<f64>,
}

impl WorldSolver {
    fn solve(&mut self, observation: &MonocularObservation) -> Option<MonocularFrame> {
        let tracked = self.solver.track(observation)?;
        let pose = tracked.pose.transformed(&self.world_from_camera);
        Some(MonocularFrame {
            joints: self.solver.template.model.skeleton.joint_positions(&pose),
            vertices: tracked
                .vertices
                .iter()
                .map(|vertex| self.world_from_camera * vertex)
                .collect(),
            is_carried: observation.person.is_none(),
            pose,
        })
    }
}
