//! Finds where on the body the markers of labelled trials lie.

mod fitting;
mod regions;
mod trials;

use std::path::{Path, PathBuf};

use embercap_core::body::{MARKER_COUNTS, Marker, MarkerSet};
use embercap_core::scene::Point;
use embercap_core::statistics::median;
use embercap_core::text::format_list;
use embercap_core::{Device, Error, InFile, Observer, Result, Stage};
use embercap_io::axes::UpAxis;
use embercap_io::trial::Trial;
use embercap_nn::Model;

use self::fitting::{SetFit, project_onto_skin};
use self::regions::locate_markers;
use self::trials::{is_still, key_frames, marker_names, read_trial};
use crate::capture::validate_height;
use crate::nets::MarkerLabel;
use crate::solve::{ActorCalibration, MarkerPositions};

/// The metres by which markers may move on the body, in each round of the fit.
const TOLERANCES: [f64; 5] = [0.06, 0.05, 0.04, 0.03, 0.03];
/// Metres between a marker and the fitted body beyond which the marker is not on the body.
const MAX_MARKER_RESIDUAL: f64 = 0.04;
/// The same for the median marker, beyond which no body fits.
const MAX_MEDIAN_RESIDUAL: f64 = 0.6 * MAX_MARKER_RESIDUAL;
/// With less agreement, the network has not recognised a body.
const MIN_AGREEMENT: f64 = 0.45;
/// With less agreement, the positions are in doubt.
const CONFIDENT_AGREEMENT: f64 = 0.75;
/// The number of each trial's frames that the network votes on.
const VOTING_FRAMES: usize = 100;

/// The options of [`fit_marker_set`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct MarkerSetOptions {
    /// The name or file of a set whose markers are kept, so that only their positions are adjusted.
    pub like: Option<PathBuf>,
    /// Labels that are no markers on the body.
    pub without: Vec<String>,
    /// The up axis of the trials; by default Z.
    pub up: Option<UpAxis>,
    /// A factor for the lengths in trials that state a wrong unit.
    pub scale: Option<f64>,
    /// A checkpoint of `marker-label` to use in place of the shipped one.
    pub checkpoint: Option<PathBuf>,
    /// Where the network runs.
    pub device: Device,
}

/// The result of [`fit_marker_set`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FittedMarkerSet {
    /// The new set.
    pub set: MarkerSet,
    /// The median distance from the fitted body to the markers.
    pub fit_mm: f64,
    /// The height of the first trial's actor, in metres.
    pub height: f64,
    /// How far the network's votes agree on the median marker's region, from 0 to 1. `None` if it
    /// was not asked.
    pub agreement: Option<f64>,
    /// Doubts about the result. The observer has been told them too.
    pub warnings: Vec<String>,
}

/// Makes a marker set from labelled C3D, TRC or CSV `trials` of one person each.
///
/// The first trial's labels are the set's. A `NAME-joints.trc` beside a trial gives its joints.
pub fn fit_marker_set(
    name: &str,
    trials: &[impl AsRef<Path>],
    options: &MarkerSetOptions,
    observer: &dyn Observer,
) -> Result<FittedMarkerSet> {
    let trials: Vec<Trial> = trials
        .iter()
        .map(|path| read_trial(path.as_ref(), options))
        .collect::<Result<_>>()?;
    let Some(first_trial) = trials.first() else {
        return Err(Error::usage("a marker set needs a labelled trial"));
    };
    let network = Model::load_or_pretrained(options.checkpoint.as_deref(), options.device)?;
    let template = options.like.as_ref().map(MarkerSet::open).transpose()?;

    let mut warnings = Vec::new();
    let labels = marker_names(
        first_trial,
        template.as_ref(),
        &options.without,
        &mut warnings,
    );
    let mut builder = SetBuilder {
        name,
        labels,
        trials: &trials,
        template,
        warnings,
    };
    let fitted = builder.build(&network, observer)?;
    observer.warn_all(&fitted.warnings);
    Ok(fitted)
}

/// What is known of a set before its markers have positions.
struct SetBuilder<'a> {
    name: &'a str,
    labels: Vec<String>,
    trials: &'a [Trial],
    /// The set that gives the first positions and the tolerances.
    template: Option<MarkerSet>,
    warnings: Vec<String>,
}

impl SetBuilder<'_> {
    fn build(
        &mut self,
        network: &Model<MarkerLabel>,
        observer: &dyn Observer,
    ) -> Result<FittedMarkerSet> {
        self.validate_marker_count()?;
        let (positions, agreement) = self.initial_positions(network)?;

        let frames = self.key_frames(ActorCalibration::KEY_FRAMES)?;
        if frames.iter().all(|frames| is_still(frames)) {
            self.warn("the limbs hardly move, so the places are rough; a trial with motion gives better ones");
        }

        let fit = self.fit_in_rounds(&positions, &frames, observer)?;
        let median_residual = self.validate_fit(&fit)?;
        Ok(FittedMarkerSet {
            set: self.set_at(&fit.positions, |marker| {
                tolerance_by_spacing(&fit.positions, marker)
            })?,
            fit_mm: 1000.0 * median_residual,
            height: fit.first_actor.height(),
            agreement,
            warnings: std::mem::take(&mut self.warnings),
        })
    }

    fn validate_marker_count(&self) -> Result<()> {
        let count = self.labels.len();
        if !MARKER_COUNTS.contains(&count) {
            return Err(Error::at(
                self.path(),
                format!("has {count} labelled markers, but a set has {MARKER_COUNTS:?}"),
            )
            .with_help("use a labelled trial, and name with `--without` what is no marker"));
        }
        Ok(())
    }

    /// Returns the template's positions, or else the network's with its agreement.
    fn initial_positions(
        &mut self,
        network: &Model<MarkerLabel>,
    ) -> Result<(Vec<Point>, Option<f64>)> {
        if self.template.is_some() {
            let markers = self
                .labels
                .iter()
                .filter_map(|label| self.template_marker(label));
            return Ok((markers.map(|marker| marker.position.into()).collect(), None));
        }

        let locations = locate_markers(
            network,
            &self.labels,
            &self.key_frames(VOTING_FRAMES)?.concat(),
        );
        let agreement = median(
            locations
                .iter()
                .map(|location| location.vote_fraction)
                .collect(),
        );
        if agreement.is_some_and(|agreement| agreement < MIN_AGREEMENT) {
            return Err(Error::at(self.path(), "it is unclear where on a body its markers lie").with_help(
                "use a trial of one person with markers on the trunk and all limbs, and with right labels",
            ));
        }
        if agreement.is_some_and(|agreement| agreement < CONFIDENT_AGREEMENT) {
            self.warn("the places are in doubt; they are wrong unless the markers cover the trunk and all limbs");
        }
        Ok((
            locations.iter().map(|location| location.position).collect(),
            agreement,
        ))
    }

    /// Fits the trials' actors with ever tighter tolerances. A template needs just one round.
    fn fit_in_rounds(
        &self,
        initial_positions: &[Point],
        frames: &[Vec<MarkerPositions>],
        observer: &dyn Observer,
    ) -> Result<SetFit> {
        let rounds = if self.template.is_some() {
            1
        } else {
            TOLERANCES.len()
        };
        let stage = Stage::start(observer, "fitting the markers", Some(rounds));

        let mut fit = SetFit::new(&self.set_at(initial_positions, |_| TOLERANCES[0])?, frames);
        for &tolerance in &TOLERANCES[1..rounds] {
            stage.advance()?;
            let positions: Vec<Point> = fit.positions.into_iter().map(project_onto_skin).collect();
            fit = SetFit::new(&self.set_at(&positions, |_| tolerance)?, frames);
        }
        Ok(fit)
    }

    /// Checks that a person's body fits the markers, and returns the median residual in metres.
    fn validate_fit(&mut self, fit: &SetFit) -> Result<f64> {
        validate_height(&fit.first_actor).in_file(self.path())?;
        let median_residual = median(fit.residuals.clone()).unwrap_or(0.0);
        if median_residual > MAX_MEDIAN_RESIDUAL {
            let cause = format!(
                "no body comes closer to its markers than {:.0} mm",
                1000.0 * median_residual
            );
            return Err(Error::at(self.path(), cause)
                .with_help("use a trial of one person who stands or walks, with right labels"));
        }

        let loose_markers =
            (0..self.labels.len()).filter(|&marker| fit.residuals[marker] > MAX_MARKER_RESIDUAL);
        let loose_labels: Vec<&String> = loose_markers.map(|marker| &self.labels[marker]).collect();
        if !loose_labels.is_empty() {
            let list = format_list(&loose_labels);
            self.warn(&format!(
                "these follow the body poorly; leave out with `--without` what is not on it: {list}"
            ));
        }
        Ok(median_residual)
    }

    /// Returns `count` frames of each trial.
    fn key_frames(&self, count: usize) -> Result<Vec<Vec<MarkerPositions>>> {
        let unplaced = self.set_at(&vec![Point::origin(); self.labels.len()], |_| TOLERANCES[0])?;
        self.trials
            .iter()
            .map(|trial| key_frames(trial, &unplaced, count))
            .collect()
    }

    /// Returns the set with its markers at `positions`. The template's tolerances overrule
    /// `tolerance`.
    fn set_at(&self, positions: &[Point], tolerance: impl Fn(usize) -> f64) -> Result<MarkerSet> {
        let markers = self.labels.iter().enumerate().map(|(index, label)| Marker {
            name: label.clone(),
            position: positions[index].into(),
            tolerance: self
                .template_marker(label)
                .map_or_else(|| tolerance(index), |marker| marker.tolerance),
        });
        MarkerSet::new(self.name.to_owned(), markers.collect()).in_file(self.path())
    }

    fn template_marker(&self, label: &str) -> Option<&Marker> {
        let template = self.template.as_ref()?;
        Some(&template.markers[template.find(label)?])
    }

    /// Returns the file that errors name.
    fn path(&self) -> &Path {
        &self.trials[0].path
    }

    fn warn(&mut self, warning: &str) {
        self.warnings.push(warning.to_owned());
    }
}

/// Returns a marker's tolerance in metres. Markers that lie close are a cluster on a plate, or are
/// put on with care.
fn tolerance_by_spacing(positions: &[Point], marker: usize) -> f64 {
    let neighbours = (0..positions.len()).filter(|&neighbour| neighbour != marker);
    let spacing = neighbours
        .map(|neighbour| (positions[neighbour] - positions[marker]).norm())
        .fold(f64::MAX, f64::min);
    (0.2 * spacing).clamp(0.006, 0.025)
}
