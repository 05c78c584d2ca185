//! From one image to its corners, codes and corner IDs.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rayon::prelude::*;

use embercap_core::scene::{
    Alphabet, Camera, Pixel, Point, SuitCorner, SuitLayout, SuitQuad, SuitView,
};
use embercap_core::settings::Settings;
use embercap_core::vision::{GrayImage, PixelIndex, Pyramid, rectify};
use embercap_core::{Device, Result};
use embercap_nn::{Checkpoint, Model, Network};

use super::labels::{self, Candidate};
use super::quads::find_quads;
use super::triangulation::{labelled_corners, triangulate_frame};
use crate::SuitSettings;
use crate::nets::cornerdet::detection::{DetectedCorner, detect_corners};
use crate::nets::inference::predict_lazily;
use crate::nets::rejector::{UprightRotation, find_upright_rotations};
use crate::nets::{Cornerdet, Recog, Rejector};

/// A corner of this confidence is still tried in quads, since a legible code would confirm it.
const MIN_CORNER_CONFIDENCE: f32 = 0.1;
/// The validity from which a quad is read. A blurred square scores above it; a quad with a corner
/// on another limb mostly does not.
const MIN_VALIDITY_TO_READ: f32 = 0.05;
/// The quads that are read at once. It bounds the memory of their crops, at up to 43 kB each.
const QUADS_PER_BATCH: usize = 512;

/// Which networks to run, and where. The default is the shipped ones on the processor.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SuitNetworks {
    /// Checkpoints, each of which replaces the shipped network of its kind.
    pub checkpoints: Vec<PathBuf>,
    /// Where they run.
    pub device: Device,
}

/// The three networks of suit capture, as one pipeline.
///
/// ```no_run
/// use embercap_io::{images::read_image, suit_layout::read_layout};
/// use embercap_suit::{SuitNetworks, SuitReader, SuitSettings};
///
/// let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default())?;
/// let layout = read_layout("layout.json".as_ref())?;
/// let image = read_image("cam_01/000000.jpg".as_ref())?;
/// for corner in reader.read(&image, Some(&layout)).corners {
///     println!("{:?} at {}", corner.id, corner.position);
/// }
/// # Ok::<(), embercap_core::Error>(())
/// ```
pub struct SuitReader {
    cornerdet: Model<Cornerdet>,
    rejector: Model<Rejector>,
    recog: Model<Recog>,
    pub(crate) settings: SuitSettings,
    /// The SHA-256 of each network's checkpoint.
    pub(crate) checkpoint_hashes: BTreeMap<String, String>,
}

/// What the networks find in an image, before any of it is labelled.
pub struct ImageDetections {
    /// Every corner, however faint.
    pub corners: Vec<DetectedCorner>,
    /// Every quad that may hold a code, with its reading.
    pub candidates: Vec<Candidate>,
}

/// Loads networks from the given checkpoints or else from the shipped ones, and records their
/// hashes.
struct ModelLoader {
    given: BTreeMap<String, Checkpoint>,
    hashes: BTreeMap<String, String>,
    device: Device,
}

impl ModelLoader {
    fn load<N: Network>(&mut self) -> Result<Model<N>> {
        let checkpoint = match self.given.remove(N::NAME) {
            Some(checkpoint) => checkpoint,
            None => Checkpoint::shipped::<N>()?,
        };
        self.hashes.insert(N::NAME.to_owned(), checkpoint.sha256());
        Model::from_checkpoint(&checkpoint, self.device)
    }
}

impl SuitReader {
    /// Loads the networks.
    pub fn new(networks: &SuitNetworks, settings: SuitSettings) -> Result<Self> {
        settings.check()?;
        let given = Checkpoint::read_by_network(
            &networks.checkpoints,
            &[Cornerdet::NAME, Rejector::NAME, Recog::NAME],
        )?;
        let mut loader = ModelLoader {
            given,
            hashes: BTreeMap::new(),
            device: networks.device,
        };
        Ok(Self {
            cornerdet: loader.load()?,
            rejector: loader.load()?,
            recog: loader.load()?,
            settings,
            checkpoint_hashes: loader.hashes,
        })
    }

    /// Finds the corners and reads the codes of squares 12 to 200 pixels wide. A `layout` gives
    /// the corners their IDs, and corrects and completes the codes.
    pub fn read(&self, image: &GrayImage, layout: Option<&SuitLayout>) -> SuitView {
        self.label(&self.detect(image), layout)
    }

    /// Returns each corner's position, by ID, from what the cameras saw at one instant. It is
    /// `None` unless two cameras agree on it.
    pub fn triangulate(
        &self,
        views: &[(&Camera, SuitView)],
        layout: &SuitLayout,
    ) -> Vec<Option<Point>> {
        let cameras = views.iter().map(|(camera, _)| *camera);
        let corners: Vec<_> = views
            .iter()
            .map(|(_, view)| labelled_corners(view))
            .collect();
        triangulate_frame(cameras, &corners, layout, &self.settings).positions()
    }

    /// Returns the symbols that it can read.
    pub(crate) fn alphabet(&self) -> &Alphabet {
        self.recog.architecture().alphabet()
    }

    /// Runs the three networks on an image.
    pub(crate) fn detect(&self, image: &GrayImage) -> ImageDetections {
        let pyramid = Pyramid::new(image);
        let corners = self.detect_corners(&pyramid);
        let quads =
            tracing::info_span!("propose quads").in_scope(|| find_quads(&pyramid, &corners));
        let candidates = self.read_codes(&pyramid, &corners, &quads);
        ImageDetections {
            corners,
            candidates,
        }
    }

    /// Returns every corner, however faint.
    pub(crate) fn detect_corners(&self, pyramid: &Pyramid) -> Vec<DetectedCorner> {
        let _span = tracing::info_span!("detect corners");
        detect_corners(
            &self.cornerdet,
            pyramid,
            MIN_CORNER_CONFIDENCE.min(self.settings.corner_confidence as f32),
        )
    }

    fn read_codes(
        &self,
        pyramid: &Pyramid,
        corners: &[DetectedCorner],
        quads: &[[usize; 4]],
    ) -> Vec<Candidate> {
        let _span = tracing::info_span!("read codes");
        quads
            .chunks(QUADS_PER_BATCH)
            .flat_map(|batch| self.read_batch(pyramid, corners, batch))
            .collect()
    }

    /// Rotates each quad as RejectorNet finds most upright, and reads it so unless it is hopeless.
    fn read_batch(
        &self,
        pyramid: &Pyramid,
        corners: &[DetectedCorner],
        quads: &[[usize; 4]],
    ) -> Vec<Candidate> {
        let window = self
            .rejector
            .architecture()
            .view
            .window
            .max(self.recog.architecture().view.window);
        let rectify_quad = |quad: &[usize; 4]| {
            rectify::rectify_from_pyramid(
                pyramid,
                &quad.map(|corner| corners[corner].position),
                window,
            )
        };
        let crops: Vec<GrayImage> = quads.par_iter().map(rectify_quad).collect();
        let rotations = find_upright_rotations(&self.rejector, &crops);

        let min_validity = MIN_VALIDITY_TO_READ.min(self.settings.validity as f32);
        let readable: Vec<usize> = (0..quads.len())
            .filter(|&quad| rotations[quad].validity >= min_validity)
            .collect();
        let readings = predict_lazily(&self.recog, &readable, |&quad| {
            crops[quad].rotated(rotations[quad].quarter_turns)
        });

        let mut candidates = Vec::with_capacity(readable.len());
        for (quad, reading) in readable.into_iter().zip(readings) {
            let UprightRotation {
                quarter_turns,
                validity,
            } = rotations[quad];
            let mut upright = quads[quad];
            upright.rotate_left(quarter_turns);
            let min_corner_confidence = upright
                .iter()
                .map(|&corner| corners[corner].confidence)
                .fold(1.0, f32::min);
            candidates.push(Candidate {
                corners: upright,
                min_corner_confidence,
                validity,
                reading,
            });
        }
        candidates
    }

    /// Chooses the codes to believe, gives the corners their IDs, and drops the doubtful corners.
    pub(crate) fn label(
        &self,
        detections: &ImageDetections,
        layout: Option<&SuitLayout>,
    ) -> SuitView {
        let _span = tracing::info_span!("label");
        let ImageDetections {
            corners,
            candidates,
        } = detections;
        let labels = labels::label(candidates, corners.len(), layout, &self.settings);
        let kept = choose_corners(corners, &labels.quads, self.settings.corner_confidence);

        let mut view = SuitView::default();
        for &index in &kept {
            let DetectedCorner {
                position,
                confidence,
                ..
            } = corners[index];
            view.corners
                .push(SuitCorner::new(position, confidence, labels.ids[index]));
        }
        for mut quad in labels.quads {
            quad.corners = quad
                .corners
                .map(|corner| kept.partition_point(|&index| index < corner));
            view.quads.push(quad);
        }
        view
    }
}

/// Returns the indices of the corners to keep, in order: those of coded squares, and those of
/// `min_confidence` that lie inside no such square, where strokes that meet can look like a corner.
fn choose_corners(
    corners: &[DetectedCorner],
    quads: &[SuitQuad],
    min_confidence: f64,
) -> Vec<usize> {
    let mut is_kept: Vec<bool> = corners
        .iter()
        .map(|corner| f64::from(corner.confidence) >= min_confidence)
        .collect();

    let index = PixelIndex::new(corners.iter().map(|corner| corner.position));
    for quad in quads {
        let outline = quad.corners.map(|corner| corners[corner].position);
        let centre = outline[0].lerp(&outline[2], 0.5);
        for corner in index.within(centre, rectify::mean_side(&outline)) {
            is_kept[corner] &= is_outside(corners[corner].position, &outline);
        }
    }
    for corner in quads.iter().flat_map(|quad| quad.corners) {
        is_kept[corner] = true;
    }
    (0..corners.len())
        .filter(|&corner| is_kept[corner])
        .collect()
}

/// Whether a pixel lies outside a convex, clockwise outline.
fn is_outside(pixel: Pixel, outline: &[Pixel; 4]) -> bool {
    (0..4)
        .any(|side| (outline[(side + 1) % 4] - outline[side]).perp(&(pixel - outline[side])) < 0.0)
}
