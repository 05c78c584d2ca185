//! Turns one station's phase images into its two scans.

use std::path::PathBuf;

use embercap_core::scene::{Camera, SurfaceScan};
use embercap_core::settings::{Settings, require};
use embercap_core::statistics::Mean;
use embercap_core::vision::GrayImage;
use embercap_core::vision::fringe::{DecodedFringes, PhaseSettings};
use embercap_core::{Error, InFile, Result, limits};
use embercap_io::fringe::PERIOD_RANGE_PX;
use embercap_pipeline::footage::check_image_size;
use embercap_pipeline::fringe_photos::misordered_error;

use crate::solve::{CaptureVolume, FringeSettings, MisorderedImages, StereoScanner};

/// A projector of three sinusoids, with a camera to either side. See
/// [`ScanTracker`](crate::ScanTracker) for an example.
pub struct FringeStation {
    stereo: StereoScanner,
    /// The volume that [`Self::scan`] crops to.
    volume: CaptureVolume,
    cameras: [Camera; 2],
    settings: PhaseSettings,
    /// For each camera.
    pub(super) exposures: [ExposureStats; 2],
}

/// How a camera has seen the fringes so far.
#[derive(Default)]
pub(super) struct ExposureStats {
    pub gamma: Mean,
    /// The largest fraction of the bright fringes that was saturated in a frame.
    pub max_saturated_fraction: f64,
}

/// A camera's three images, with the name that an error gives each.
#[derive(Clone, Copy)]
pub(super) struct NamedImages<'a> {
    pub images: &'a [GrayImage; 3],
    pub names: &'a [PathBuf; 3],
}

impl FringeStation {
    /// Creates a station. The `projector` is a camera that runs backwards, and its columns have a
    /// `period` of so many pixels. The actor stays within 1.2 m of where the `cameras` look.
    ///
    /// Fails unless the cameras state their size, and stand beside the projector.
    pub fn new(projector: &Camera, cameras: [&Camera; 2], period: f64) -> Result<Self> {
        Self::with_settings(projector, cameras, period, &FringeSettings::default())
    }

    /// Like [`new`](Self::new), with the `phase` and `scans` of some `settings`.
    pub fn with_settings(
        projector: &Camera,
        cameras: [&Camera; 2],
        period: f64,
        settings: &FringeSettings,
    ) -> Result<Self> {
        settings.check()?;
        Self::in_volume(
            projector,
            cameras,
            period,
            &CaptureVolume::new(&cameras, &settings.scans),
            settings,
        )
    }

    /// Creates a station that shares its `volume` with others.
    pub(super) fn in_volume(
        projector: &Camera,
        cameras: [&Camera; 2],
        period: f64,
        volume: &CaptureVolume,
        settings: &FringeSettings,
    ) -> Result<Self> {
        require(
            PERIOD_RANGE_PX.contains(&period),
            "period",
            &format!("in {PERIOD_RANGE_PX:?}"),
        )?;
        let [first, second] = cameras;
        let sized_cameras = [(first, stated_size(first)?), (second, stated_size(second)?)];
        Ok(Self {
            stereo: StereoScanner::new(projector, sized_cameras, period, volume, &settings.scans)?,
            volume: volume.clone(),
            cameras: cameras.map(Camera::clone),
            settings: settings.phase,
            exposures: Default::default(),
        })
    }

    /// Takes each camera's `images` of the next frame, with the steps of −120°, 0 and +120°, and
    /// returns what each sees in the capture volume, without the floor.
    ///
    /// Fails if they have the wrong size, are saturated, or are misordered.
    pub fn scan(&mut self, images: [&[GrayImage; 3]; 2]) -> Result<[SurfaceScan; 2]> {
        let names = self
            .cameras
            .each_ref()
            .map(|camera| std::array::from_fn(|_| PathBuf::from(&camera.name)));
        let inputs = [0, 1].map(|camera| {
            Some(NamedImages {
                images: images[camera],
                names: &names[camera],
            })
        });
        let mut scans = self.reconstruct(inputs, &self.volume.clone())?;

        self.volume.find_floor(&scans);
        for scan in &mut scans {
            self.volume.crop(scan);
        }
        Ok(scans)
    }

    /// Returns the cameras' scans, which still have the floor. That of a camera without images is
    /// empty.
    pub(super) fn reconstruct(
        &mut self,
        inputs: [Option<NamedImages>; 2],
        volume: &CaptureVolume,
    ) -> Result<[SurfaceScan; 2]> {
        let decode = |camera: usize| {
            inputs[camera]
                .map(|input| self.decode(camera, input))
                .transpose()
        };
        let (first, second) = rayon::join(|| decode(0), || decode(1));
        let fringes = [first?, second?];

        let to_error = |MisorderedImages { camera, order }| match inputs[camera] {
            Some(input) => misordered_error(input.names, order),
            None => Error::new("misordered"),
        };
        let scans = self
            .stereo
            .scan(fringes.each_ref().map(Option::as_ref), volume)
            .map_err(to_error)?;

        for (camera, exposure) in self.exposures.iter_mut().enumerate() {
            let (Some(fringes), Some(input)) = (&fringes[camera], inputs[camera]) else {
                continue;
            };
            if let Some(gamma) = fringes.gamma {
                exposure.gamma.add(gamma);
            }
            let saturated = fringes
                .check_actor_saturation(scans[camera].points().len())
                .in_file(&input.names[0])?;
            exposure.max_saturated_fraction = exposure.max_saturated_fraction.max(saturated);
        }
        Ok(scans)
    }

    /// Computes the wrapped phase in the part of a camera's images that can show the capture
    /// volume.
    fn decode(
        &self,
        camera: usize,
        NamedImages { images, names }: NamedImages,
    ) -> Result<DecodedFringes> {
        for (image, name) in images.iter().zip(names) {
            let camera = &self.cameras[camera];
            check_image_size(camera, image.size(), name)?;
            if camera.size != Some(image.size()) {
                let [width, height] = image.size();
                let cause = format!(
                    "is {width}×{height}, which is not the size of camera \"{}\"",
                    camera.name
                );
                return Err(Error::at(name, cause));
            }
        }

        let cropped = images
            .each_ref()
            .map(|image| self.stereo.region(camera).crop(image));
        DecodedFringes::new(cropped.each_ref(), &self.settings).in_file(&names[0])
    }
}

fn stated_size(camera: &Camera) -> Result<[usize; 2]> {
    let [width, height] = camera
        .size
        .ok_or_else(|| Error::new(format!("camera \"{}\" states no size", camera.name)))?;
    limits::PIXELS.check(width.saturating_mul(height))?;
    Ok([width, height])
}
