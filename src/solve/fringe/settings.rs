//! The settings of `capture fringe`.

use serde::{Deserialize, Serialize};

use crate::base::Result;
use crate::base::settings::{Settings, require};
use crate::vision::fringe::PhaseSettings;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FringeSettings {
    pub phase: PhaseSettings,
    pub scans: ScanSettings,
    pub template: TemplateSettings,
    pub tracking: TrackingSettings,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ScanSettings {
    /// Whether the last frame's phase helps to unwrap this one's.
    pub over_time: bool,
    /// X and Y of the stage's middle, in metres; by default where the cameras look.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub centre: Option<[f64; 2]>,
    /// Metres from there, beyond which nothing is of the actor.
    pub radius: f64,
    /// Whether the points of PLY files are in their own camera's axes, and not in the world's.
    pub in_camera_axes: bool,
    /// Metres to a unit of PLY files; by default metres or millimetres, by their size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TemplateSettings {
    /// The first that it may be made from. Those before it are left empty.
    pub frame: usize,
    pub vertices: usize,
    /// Metres, of the grid on which the surface is reconstructed.
    pub cell: f64,
    /// Whether the fitted body stands in for what no camera saw.
    pub completed: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Solver {
    /// All bones at once.
    Joint,
    /// Branch after branch, as published.
    Branches,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TrackingSettings {
    pub solver: Solver,
    /// Whether the joints keep to their limits of swing and twist.
    pub limits: bool,
    /// Whether a limb that the template has lost is searched for.
    pub search: bool,
}

impl Default for ScanSettings {
    fn default() -> Self {
        Self { over_time: true, centre: None, radius: 1.2, in_camera_axes: false, unit: None }
    }
}

impl Default for TemplateSettings {
    fn default() -> Self {
        Self { frame: 0, vertices: 5000, cell: 0.008, completed: true }
    }
}

impl Default for TrackingSettings {
    fn default() -> Self {
        Self { solver: Solver::Joint, limits: true, search: true }
    }
}

impl Settings for FringeSettings {
    fn check(&self) -> Result<()> {
        self.phase.check()?;
        require((0.2..=10.0).contains(&self.scans.radius), "scans.radius", "from 0.2 to 10 metres")?;
        require(self.scans.centre.iter().flatten().all(|own| own.abs() < 1e4), "scans.centre", "a place in metres")?;
        require(
            self.scans.unit.is_none_or(|own| (1e-6..=10.0).contains(&own)),
            "scans.unit",
            "a length in metres, such as 0.01",
        )?;
        require((300..=20_000).contains(&self.template.vertices), "template.vertices", "from 300 to 20000")?;
        require((0.004..=0.03).contains(&self.template.cell), "template.cell", "from 0.004 to 0.03 metres")
    }
}
