//! One station's phase images to its two scans.

use std::path::PathBuf;

use embercap_core::scene::{Camera, SurfaceScan};
use embercap_core::statistics::Mean;
use embercap_core::vision::GrayImage;
use embercap_core::vision::fringe::{DecodedFringes, PhaseSettings};
use embercap_core::{Error, InFile, Result};
use embercap_io::fringe::PERIOD_RANGE_PX;
use embercap_pipeline::footage::check_size;
use embercap_pipeline::fringe_photos::misordered;

use crate::solve::{CaptureVolume, FringeSettings, StereoScanner};

/// A projector of three sinusoids, with a camera to either side. See [`ScanTracker`](super::ScanTracker) for an example.
pub struct FringeStation {
    stereo: StereoScanner,
    /// For [`Self::scan`].
    stage: CaptureVolume,
    cameras: [Camera; 2],
    settings: PhaseSettings,
    /// For each camera: its gamma, and the largest share of its bright fringes that was saturated.
    pub(super) exposures: [(Mean, f64); 2],
}

/// A camera's three images, with what names each in an error.
pub(super) type Shown<'a> = (&'a [GrayImage; 3], &'a [PathBuf; 3]);

impl FringeStation {
    /// The `projector` is a camera that runs backwards, and its columns have a `period` of so many pixels. The actor
    /// stays within 1.2 m of where the `cameras` look. Fails unless they state their size, and stand beside the projector.
    pub fn new(projector: &Camera, cameras: [&Camera; 2], period: f64) -> Result<Self> {
        let settings = FringeSettings::default();
        Self::on_stage(projector, cameras, period, &CaptureVolume::new(&cameras, &settings.scans), &settings)
    }

    pub(super) fn on_stage(
        projector: &Camera,
        cameras: [&Camera; 2],
        period: f64,
        stage: &CaptureVolume,
        settings: &FringeSettings,
    ) -> Result<Self> {
        embercap_core::settings::require(
            PERIOD_RANGE_PX.contains(&period),
            "period",
            &format!("in {PERIOD_RANGE_PX:?}"),
        )?;
        let sized = |own: usize| {
            let size = cameras[own]
                .size
                .ok_or_else(|| Error::new(format!("camera \"{}\" states no size", cameras[own].name)))?;
            embercap_core::limits::PIXELS.check(size[0].saturating_mul(size[1])).map(|()| (cameras[own], size))
        };
        let stereo = StereoScanner::new(projector, [sized(0)?, sized(1)?], period, stage, &settings.scans)?;
        Ok(Self {
            stereo,
            stage: stage.clone(),
            cameras: cameras.map(Camera::clone),
            settings: settings.phase,
            exposures: Default::default(),
        })
    }

    /// Takes each camera's images of the next frame, with the steps of −120°, 0 and +120°, and gives what each sees
    /// on the stage, without the floor.
    /// Fails if they have the wrong size, are saturated, or are misordered.
    pub fn scan(&mut self, images: [&[GrayImage; 3]; 2]) -> Result<[SurfaceScan; 2]> {
        let names = self.cameras.each_ref().map(|own| [(); 3].map(|()| PathBuf::from(&own.name)));
        let mut scans = self.scan_some([0, 1].map(|own| Some((images[own], &names[own]))), &self.stage.clone())?;
        self.stage.find_floor(&scans);
        scans.iter_mut().for_each(|own| self.stage.crop(own));
        Ok(scans)
    }

    pub(super) fn scan_some(&mut self, shown: [Option<Shown>; 2], stage: &CaptureVolume) -> Result<[SurfaceScan; 2]> {
        let decode = |camera: usize| {
            let Some((images, paths)) = shown[camera] else { return Ok(None) };
            for (image, path) in images.iter().zip(paths) {
                let (own, size @ [width, height]) = (&self.cameras[camera], image.size());
                check_size(own, size, path)?;
                if own.size != Some(size) {
                    return Err(Error::at(
                        path,
                        format!("is {width}×{height}, which is not the size of camera \"{}\"", own.name),
                    ));
                }
            }
            let parts = images.each_ref().map(|image| self.stereo.region(camera).crop(image));
            DecodedFringes::new(parts.each_ref(), &self.settings).map(Some).in_file(&paths[0])
        };
        let (first, second) = rayon::join(|| decode(0), || decode(1));
        let fringes = [first?, second?];
        let blame = |(camera, order): (usize, _)| {
            shown[camera].map_or(Error::new("misordered"), |own| misordered(own.1, order))
        };
        let scans = self.stereo.scan(fringes.each_ref().map(Option::as_ref), stage).map_err(blame)?;
        for (camera, (gamma, clipped)) in self.exposures.iter_mut().enumerate() {
            let Some((own, (_, paths))) = fringes[camera].as_ref().zip(shown[camera]) else { continue };
            own.gamma.into_iter().for_each(|own| gamma.add(own));
            *clipped = clipped.max(own.check_actor_saturation(scans[camera].points().len()).in_file(&paths[0])?);
        }
        Ok(scans)
    }
}
