//! A projector sees the board through a camera: about each corner, the decoded patterns map the camera's pixels to the
//! projector's (Moreno and Taubin 2012).

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{FringeSetup, PatternGroup, Pixel};
use embercap_core::statistics::median;
use embercap_core::vision::GrayImage;
use embercap_core::vision::board::{self, BoardCorners, BoardDetection};
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::fringe::PhaseMap;
use embercap_core::vision::homography::Homography;
use embercap_core::{Error, Result, files};
use embercap_io::images::{is_image, read_image};

use super::sightings::Sightings;
use super::watching::Watch;
use super::{Calibrator, sources};
use crate::footage::list_images;
use crate::fringe_photos::StillCapture;

/// The share of the way to the next corner that is looked at, and the decoded pixels that it needs.
const WINDOW: f64 = 0.8;
const LEAST_PIXELS: usize = 40;
const LEAST_CORNERS: usize = 8;

/// By device: the size of its images, and what it finds in one pose of the board.
type Findings = BTreeMap<String, ([usize; 2], BoardDetection)>;

fn in_projector(corner: Pixel, reach: f64, [columns, rows]: [&PhaseMap; 2]) -> Option<Pixel> {
    let ImageRegion { columns: across, rows: down } = ImageRegion::bounding([corner].into_iter(), reach, columns.size)?;
    let pair = |(x, y): (usize, usize)| {
        let [column, row] = [columns, rows].map(|own| own.values[y * own.size[0] + x]);
        Some((Pixel::new(x as f64, y as f64), Pixel::new(column?.into(), row?.into())))
    };
    let mut pairs = Vec::from_iter(down.flat_map(|y| across.clone().map(move |x| (x, y))).filter_map(pair));
    let mut usual = 0.0;
    for _ in 0..3 {
        let map = Homography::fit(Some(&pairs).filter(|own| own.len() >= LEAST_PIXELS)?)?;
        let miss = |own: &(Pixel, Pixel)| (map.transform_point(own.0) - own.1).norm();
        usual = median(pairs.iter().map(miss).collect())?;
        pairs.retain(|own| miss(own) <= 2.5 * usual);
    }
    Homography::fit(&pairs).filter(|_| usual < 1.5).map(|own| own.transform_point(corner))
}

/// The `corners` that a camera sees, in the pixels of the projector whose patterns it has captured.
fn projected(capture: &StillCapture, corners: &BoardCorners) -> Result<BoardCorners> {
    let [Some(columns), Some(rows)] =
        [capture.decode(0)?, capture.decode(1)?].map(|own| own.filter(|own| own.figures.absolute))
    else {
        return Ok(Vec::new());
    };
    let own = |&(number, pixel): &(usize, Pixel)| {
        let spacing =
            corners.iter().filter(|own| own.0 != number).map(|own| (own.1 - pixel).norm()).reduce(f64::min)?;
        Some((number, in_projector(pixel, (WINDOW * spacing).min(30.0), [&columns.pixels, &rows.pixels])?))
    };
    Ok(corners.iter().filter_map(own).collect())
}

fn count(finding: &BoardDetection) -> usize {
    if let BoardDetection::Board(corners, _) = finding { corners.len() } else { 0 }
}

impl Calibrator<'_> {
    /// The `folder` has `CAMERA.png`, or `PROJECTOR/CAMERA/` with the images of the sequence.
    fn findings(&self, folder: &Path, setup: &FringeSetup) -> Result<Findings> {
        let mut findings = Findings::new();
        let mut keep = |name: String, size, finding: BoardDetection| {
            if findings.get(&name).is_none_or(|own| count(&own.1) < count(&finding)) {
                findings.insert(name, (size, finding));
            }
        };
        let look = |image: &GrayImage| {
            (self.stepped)();
            board::find(image, &self.board)
        };
        for entry in files::list(folder)? {
            if is_image(&entry) {
                let image = read_image(&entry)?;
                keep(files::stem(&entry), image.size(), look(&image));
            }
            for camera in files::list(&entry).into_iter().flatten().filter(|own| own.is_dir()) {
                let images = list_images(&camera)?;
                let capture =
                    StillCapture::new((&images, &camera), &setup.sequence, setup.projector_size, Default::default())?;
                let Some(white) = capture.white()? else { continue };
                let (finding, mut lit) = (look(&white), BoardDetection::Nothing);
                if let BoardDetection::Board(corners, variant) = &finding {
                    lit = Some(projected(&capture, corners)?)
                        .filter(|own| own.len() >= LEAST_CORNERS)
                        .map_or(lit, |own| BoardDetection::Board(own, *variant));
                }
                keep(files::name(&entry), setup.projector_size, lit);
                keep(files::name(&camera), white.size(), finding);
            }
        }
        Ok(findings)
    }

    /// Each folder of the `input` is one pose of the board, and one of them may be `floor/`.
    pub(super) fn watch_stations(
        &self,
        input: &Path,
        (setup, setup_path): &(FringeSetup, PathBuf),
    ) -> Result<Vec<Watch>> {
        let codes = |axis| setup.sequence.iter().filter(|run| run.axis() == Some(axis)).count() > 1;
        if !(codes(0) && codes(1) && setup.sequence.contains(&PatternGroup::White)) {
            return Err(Error::at(setup_path, "its `sequence` cannot calibrate a projector")
                .with_help("it needs white, and for columns and rows a period with a Gray code or a second period"));
        }
        let floor = files::find(input, &sources::FLOOR);
        let poses =
            Vec::from_iter(files::list(input)?.into_iter().filter(|own| own.is_dir() && files::name(own) != "truth"));
        let mut found = poses.par_iter().map(|own| self.findings(own, setup)).collect::<Result<Vec<_>>>()?;
        let watch = |name: &String| {
            let has_board = found.iter().any(|own| own.get(name).is_some_and(|own| count(&own.1) > 0));
            let mut all = [(); 2].map(|()| Sightings::named(input));
            for (pose, findings) in poses.iter().zip(&mut found) {
                all[usize::from(Some(pose) == floor.as_ref())].push(findings.remove(name), &pose.join(name))?;
            }
            let [together, floor] = all;
            if together.size.is_none() {
                return Err(Error::at(input, format!("no pose of the board has images of \"{name}\""))
                    .with_help("each pose is a folder with PROJECTOR/CAMERA/ for the patterns, and CAMERA.png for a camera without them"));
            }
            if setup.stations.iter().any(|own| own.projector == *name) && !has_board {
                return Err(Error::at(
                    input,
                    format!("the patterns of \"{name}\" give absolute columns and rows on no pose of the board"),
                )
                .with_help("check the `sequence`, and what `embercap decode` says of one camera's folder"));
            }
            Ok(Watch { name: name.clone(), offset: 0, together, alone: Sightings::default(), floor })
        };
        // A camera comes first, since the first device is the one that the adjustment holds.
        let names = setup.stations.iter().flat_map(|own| own.cameras.iter().chain(&own.colour).chain([&own.projector]));
        let watches = names.map(watch).collect::<Result<Vec<_>>>()?;
        Some(watches).filter(|own| !own.is_empty()).ok_or_else(|| Error::at(setup_path, "lists no [[stations]]"))
    }
}
