//! From one image to its corners, codes and corner IDs.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rayon::prelude::*;

use embercap_core::scene::{Camera, Point, SuitCorner, SuitLayout, SuitView};
use embercap_core::settings::Settings;
use embercap_core::vision::{GrayImage, PixelIndex, Pyramid, rectify};
use embercap_core::{Device, Result};
use embercap_nn::{Checkpoint, Model, Network};

use super::labels::{self, Candidate};
use super::points::{labelled, reconstruct};
use super::quads::Edges;
use super::settings::SuitSettings;
use crate::nets::cornerdet::Cornerdet;
use crate::nets::cornerdet::detection::{Corner, CornerdetModel};
use crate::nets::recog::{Recog, RecogModel};
use crate::nets::rejector::{Rejector, RejectorModel};

/// A corner this faint is still tried in quads, since a legible code would vouch for it.
const FAINTEST_CORNER: f32 = 0.1;
/// Bounds the memory that crops take, at up to 43 kB each.
const QUADS_AT_ONCE: usize = 512;

/// Which networks to run, and where. The default is the shipped ones on the processor.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SuitNetworks {
    /// Each takes the place of the shipped network of its kind.
    pub checkpoints: Vec<PathBuf>,
    /// Where they run.
    pub device: Device,
}

/// The three networks of suit capture, as one pipeline.
///
/// ```no_run
/// use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout};
///
/// let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default())?;
/// let layout = read_layout("layout.json".as_ref())?;
/// for corner in reader.read(&read_image("cam_01/000000.jpg".as_ref())?, Some(&layout)).corners {
///     println!("{:?} at {}", corner.id, corner.position);
/// }
/// # Ok::<(), embercap::Error>(())
/// ```
pub struct SuitReader {
    cornerdet: Model<Cornerdet>,
    rejector: Model<Rejector>,
    pub(super) recog: Model<Recog>,
    pub(super) settings: SuitSettings,
    /// The SHA-256 of each network's checkpoint.
    pub(super) hashes: BTreeMap<String, String>,
}

impl SuitReader {
    /// Loads the networks.
    pub fn new(networks: &SuitNetworks, settings: SuitSettings) -> Result<Self> {
        fn load<N: Network>(
            given: &mut BTreeMap<String, Checkpoint>,
            hashes: &mut BTreeMap<String, String>,
            device: Device,
        ) -> Result<Model<N>> {
            let checkpoint = given.remove(N::NAME).map_or_else(|| Checkpoint::read_or_shipped::<N>(None), Ok)?;
            hashes.insert(N::NAME.to_owned(), checkpoint.sha256());
            Model::from_checkpoint(&checkpoint, device)
        }
        settings.check()?;
        let (mut given, mut hashes) = (
            Checkpoint::read_by_network(&networks.checkpoints, &[Cornerdet::NAME, Rejector::NAME, Recog::NAME])?,
            BTreeMap::new(),
        );
        Ok(Self {
            cornerdet: load(&mut given, &mut hashes, networks.device)?,
            rejector: load(&mut given, &mut hashes, networks.device)?,
            recog: load(&mut given, &mut hashes, networks.device)?,
            settings,
            hashes,
        })
    }

    /// Finds the corners and reads the codes of squares 12 to 200 pixels wide. A `layout` gives
    /// the corners their IDs, and corrects and completes the codes.
    pub fn read(&self, image: &GrayImage, layout: Option<&SuitLayout>) -> SuitView {
        let (corners, candidates) = self.propose(image);
        self.label(&corners, &candidates, layout)
    }

    /// Every corner, however faint, and every quad that may hold a code, with its reading.
    pub(super) fn propose(&self, image: &GrayImage) -> (Vec<Corner>, Vec<Candidate>) {
        let pyramid = Pyramid::new(image);
        let corners = self.cornerdet.detect(&pyramid, FAINTEST_CORNER.min(self.settings.corner_confidence as f32));
        let quads = Edges::find(&pyramid, &corners).quads(&corners);
        let candidates =
            quads.chunks(QUADS_AT_ONCE).flat_map(|quads| self.examine(&pyramid, &corners, quads)).collect();
        (corners, candidates)
    }

    pub(super) fn label(&self, corners: &[Corner], candidates: &[Candidate], layout: Option<&SuitLayout>) -> SuitView {
        let (quads, ids) = labels::label(candidates, corners.len(), layout, &self.settings);
        let corner =
            |(corner, id): (&Corner, _)| SuitCorner { position: corner.position, confidence: corner.confidence, id };
        without_doubtful_corners(
            SuitView { corners: corners.iter().zip(ids).map(corner).collect(), quads },
            self.settings.corner_confidence,
        )
    }

    /// Each corner's place, by ID, from what the cameras saw at one instant. It is `None` unless
    /// two cameras agree on it.
    pub fn triangulate(&self, views: &[(&Camera, SuitView)], layout: &SuitLayout) -> Vec<Option<Point>> {
        let corners = Vec::from_iter(views.iter().map(|view| labelled(&view.1)));
        reconstruct(views.iter().map(|view| view.0).zip(&corners), layout, &self.settings).places()
    }

    /// Turns each quad the way that RejectorNet finds most upright, and reads it so unless it is hopeless.
    fn examine(&self, pyramid: &Pyramid, corners: &[Corner], quads: &[[usize; 4]]) -> Vec<Candidate> {
        let window = self.rejector.architecture().view.window.max(self.recog.architecture().view.window);
        let crops: Vec<GrayImage> = quads
            .par_iter()
            .map(|quad| rectify::rectify_from_pyramid(pyramid, &quad.map(|corner| corners[corner].position), window))
            .collect();
        let mut hopeful = Vec::from_iter(quads.iter().zip(&crops).zip(self.rejector.most_upright(&crops)));
        hopeful.retain(|(_, (_, validity))| *validity >= labels::least_validity(&self.settings));
        let readings = self.recog.read(&hopeful, |((_, crop), (turn, _))| crop.rotated(*turn));
        let candidates = hopeful.into_iter().zip(readings).map(|(((quad, _), (turn, validity)), reading)| Candidate {
            corners: std::array::from_fn(|corner| quad[(corner + turn) % 4]),
            faintest_corner: quad.map(|corner| corners[corner].confidence).into_iter().fold(1.0, f32::min),
            validity,
            reading,
        });
        candidates.collect()
    }
}

/// Keeps the corners of coded squares, and of the others those of `least_confidence` that lie
/// inside no such square, where strokes that meet can look like a corner.
fn without_doubtful_corners(SuitView { mut corners, mut quads }: SuitView, least_confidence: f64) -> SuitView {
    let mut is_kept: Vec<bool> =
        corners.iter().map(|corner| f64::from(corner.confidence) >= least_confidence).collect();
    let near = PixelIndex::new(corners.iter().map(|corner| corner.position));
    for quad in quads.iter().map(|quad| quad.corners.map(|corner| corners[corner].position)) {
        for index in near.within(quad[0].lerp(&quad[2], 0.5), rectify::mean_side(&quad)) {
            is_kept[index] &= (0..4)
                .any(|side| (quad[(side + 1) % 4] - quad[side]).perp(&(corners[index].position - quad[side])) < 0.0);
        }
    }
    quads.iter().flat_map(|quad| quad.corners).for_each(|corner| is_kept[corner] = true);
    let kept: Vec<usize> = (0..corners.len()).filter(|&index| is_kept[index]).collect();
    quads
        .iter_mut()
        .flat_map(|quad| &mut quad.corners)
        .for_each(|corner| *corner = kept.partition_point(|index| index < corner));
    corners = kept.into_iter().map(|index| corners[index]).collect();
    SuitView { corners, quads }
}
