//! A capture folder of depth sensors, for `capture markers` and for `align`.

use std::path::{Path, PathBuf};

use super::Options;
use crate::base::{InFile, Result};
use crate::capture::markers::{MarkerSettings, Recording, Sensors, Sightings};
use crate::capture::offsets::Offsets;
use crate::capture::sharding::{Merged, unsharded};
use crate::cli::Method;
use crate::cli::context::Context;
use crate::scene::{Rig, Tracks};

/// What depth sensors saw, and the path of their rig.
pub struct Watch {
    pub sensors: Sensors,
    pub frames: Vec<Sightings>,
    pub rate: f64,
    pub rig_path: PathBuf,
    pub(super) offsets: Offsets,
}

impl Watch {
    pub fn new(folder: &Path, options: &Options, settings: &MarkerSettings, context: &Context) -> Result<Self> {
        Self::after_shards(folder, options, settings, context, |_| Ok(unsharded()))
    }

    pub(super) fn after_shards(
        folder: &Path,
        options: &Options,
        settings: &MarkerSettings,
        context: &Context,
        merged: impl Fn(&Sensors) -> Result<Merged>,
    ) -> Result<Self> {
        let (mut rig, rig_path) = options.rig_for(folder)?;
        let watch = |rig: &Rig| {
            let mut sensors = Sensors::open(folder, rig, &rig_path, &options.without, &settings.sensors)?;
            let (rate, warning) = options.rate_or(rig, || sensors.rate())?;
            let bar =
                context.progress_bar("finding markers", sensors.frame_count().map(|count| count.min(options.limit())));
            sensors.warnings.extend(warning);
            let frames = sensors.watch(options.limit(), merged(&sensors)?, || bar.inc(1)).in_file(folder)?;
            let offsets = sensors.offsets(&frames, options.sync_reach(Method::Markers, rate));
            sensors.warnings.extend(offsets.warnings(&sensors.log.cameras));
            sensors.warnings.extend(offsets.unknown(&sensors.log.cameras).filter(|_| options.cameras.sync.sync));
            Ok(Self { sensors, frames, rate, rig_path: rig_path.clone(), offsets })
        };
        match watch(&rig)? {
            first if options.cameras.sync.sync && !first.offsets.are_zero() => {
                first.offsets.apply(&first.sensors.log.cameras, &mut rig.cameras);
                watch(&rig)
            }
            first => Ok(first),
        }
    }

    pub(super) fn recording(&self) -> Recording {
        Recording {
            header: Tracks::new(Vec::new(), self.rate, self.frames.len()),
            clouds: self.frames.iter().map(|frame| self.sensors.cloud(frame)).collect(),
            columns: Vec::new(),
            warnings: self.sensors.warnings.clone(),
        }
    }
}
