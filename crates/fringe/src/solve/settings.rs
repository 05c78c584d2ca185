//! The settings of `capture fringe`.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::{Settings, require};
use embercap_core::vision::fringe::PhaseSettings;

/// All the settings of a capture with structured light, by stage.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FringeSettings {
    /// How a phase is computed from three images.
    pub phase: PhaseSettings,
    /// How phases or point clouds become scans.
    pub scans: ScanSettings,
    /// How the template is built.
    pub template: TemplateSettings,
    /// How the template is tracked.
    pub tracking: TrackingSettings,
}

/// The settings for turning phases or point clouds into scans of the actor.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ScanSettings {
    /// Whether the previous frame's phase helps to unwrap this one's.
    pub over_time: bool,
    /// The X and Y of the capture volume's centre, in metres. By default it is where the cameras
    /// look.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub centre: Option<[f64; 2]>,
    /// The metres from the centre beyond which no point belongs to the actor.
    pub radius: f64,
    /// Whether the points of PLY files are in their camera's axes, and not in the world's.
    pub in_camera_axes: bool,
    /// The length of a unit of PLY files, in metres. By default their size decides between metres
    /// and millimetres.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<f64>,
}

/// The settings for building the actor's template.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TemplateSettings {
    /// The first frame that the template may be made from. The frames before it are left empty.
    pub frame: usize,
    /// The number of vertices that the template is decimated to.
    pub vertices: usize,
    /// The spacing of the grid on which the surface is reconstructed, in metres.
    pub cell: f64,
    /// Whether the fitted body fills in what no camera saw.
    pub completed: bool,
}

/// The method that fits the pose in each frame.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PoseSolver {
    /// Fits all bones at once.
    Joint,
    /// Fits branch after branch, as published.
    Branches,
}

/// The settings for tracking the template.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrackingSettings {
    /// The method that fits the pose.
    pub solver: PoseSolver,
    /// Whether the joints keep to their limits of swing and twist.
    pub limits: bool,
    /// Whether a limb that the template has lost is searched for.
    pub search: bool,
}

impl Default for ScanSettings {
    fn default() -> Self {
        Self {
            over_time: true,
            centre: None,
            radius: 1.2,
            in_camera_axes: false,
            unit: None,
        }
    }
}

impl Default for TemplateSettings {
    fn default() -> Self {
        Self {
            frame: 0,
            vertices: 5000,
            cell: 0.008,
            completed: true,
        }
    }
}

impl Default for TrackingSettings {
    fn default() -> Self {
        Self {
            solver: PoseSolver::Joint,
            limits: true,
            search: true,
        }
    }
}

impl Settings for FringeSettings {
    fn check(&self) -> Result<()> {
        self.phase.validate()?;
        require(
            (0.2..=10.0).contains(&self.scans.radius),
            "scans.radius",
            "from 0.2 to 10 metres",
        )?;
        let is_centre_valid = self
            .scans
            .centre
            .is_none_or(|[x, y]| x.abs() < 1e4 && y.abs() < 1e4);
        require(is_centre_valid, "scans.centre", "a place in metres")?;
        let is_unit_valid = self
            .scans
            .unit
            .is_none_or(|unit| (1e-6..=10.0).contains(&unit));
        require(
            is_unit_valid,
            "scans.unit",
            "a length in metres, such as 0.01",
        )?;
        require(
            (300..=20_000).contains(&self.template.vertices),
            "template.vertices",
            "from 300 to 20000",
        )?;
        require(
            (0.004..=0.03).contains(&self.template.cell),
            "template.cell",
            "from 0.004 to 0.03 metres",
        )
    }
}
