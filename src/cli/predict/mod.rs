mod foot;
mod lift;
mod markers;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use self::foot::LegOptions;
use self::lift::KeypointFlags;
use self::markers::Predictor;
use super::context::{Context, print_line};
use super::marker_options::MarkerOptions;
use super::pipeline_options::PipelineOptions;
use crate::base::{Error, Result, files};
use crate::formats::annotation::{read_crop, write_labelme};
use crate::formats::axes::Up;
use crate::formats::layout::read_layout;
use crate::formats::picture::{read_image, write_png};
use crate::nets::cornerdet::Cornerdet;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::recog::Recog;
use crate::nets::rejector::{Rejector, VALID_FROM};
use crate::report::suit::overlay;
use crate::scene::Annotation;

/// A network, or a pipeline of them.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Subject {
    /// Finds checkerboard corners
    Cornerdet,
    /// Accepts crops with a legible, upright code
    Rejector,
    /// Reads the code in a crop
    Recog,
    /// All three: corners, codes and corner IDs
    Suit,
    /// Gives every marker and joint from a cloud of points
    MarkerPose,
    /// Says which marker each point of a cloud is
    MarkerLabel,
    /// Finds the toes, the heel and the ball of a foot
    Foot,
    /// Gives joints in space from the keypoints of one video
    Lift,
}

/// Run a network or the suit pipeline on some files, and print one JSON line for each
#[derive(clap::Args)]
pub struct Arguments {
    subject: Subject,
    /// Whole images; for `rejector` and `recog`, rectified 104×104 crops; for the marker networks, C3D, TRC
    /// or CSV files; for lift, one camera's keypoints
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    options: PipelineOptions,
    /// Draw what `suit` finds: a PNG file for one image, or a folder
    #[arg(long, value_name = "PATH")]
    overlay: Option<PathBuf>,
    /// Write what `suit` or `cornerdet` finds as NAME.json in this folder, to be corrected in LabelMe [default: beside each image]
    #[arg(long, value_name = "DIR")]
    labelme: Option<Option<PathBuf>>,
    #[command(flatten)]
    markers: MarkerOptions,
    /// For markers: the up axis of the files [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    #[command(flatten)]
    leg: LegOptions,
    #[command(flatten)]
    lift: KeypointFlags,
}

impl Arguments {
    pub fn misuse(&self) -> Option<&'static str> {
        let (subject, is_of_markers) =
            (self.subject, matches!(self.subject, Subject::MarkerPose | Subject::MarkerLabel));
        let rules = [
            (self.leg.is_used() && subject != Subject::Foot, "`--ankle`, `--knee` and `--left` are for foot"),
            (
                self.lift != KeypointFlags::default() && subject != Subject::Lift,
                "`--keypoints` and `--rate` are for lift",
            ),
            (
                !is_of_markers && (self.markers.is_used() || self.up.is_some()),
                "`--marker-set`, `--scale` and `--up` are for marker-pose and marker-label",
            ),
            (self.overlay.is_some() && subject != Subject::Suit, "`--overlay` is for `predict suit`"),
            (
                self.labelme.is_some() && !matches!(subject, Subject::Suit | Subject::Cornerdet),
                "`--labelme` is for `predict suit` and `predict cornerdet`",
            ),
        ];
        let broken = rules.into_iter().find_map(|(is_broken, rule)| is_broken.then_some(rule));
        broken.or(self.options.misuse_for_one_network().filter(|_| subject != Subject::Suit))
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let Arguments { subject, files, options, labelme, markers, up, leg, lift, .. } = arguments;
    let predictor = |checkpoint| Predictor { checkpoint, options: markers, up: *up, context };
    let drafts = labelme.as_ref().map(|folder| draft_paths(folder.as_deref(), files, context)).transpose()?;
    let mut drafts = drafts.into_iter().flatten();
    match subject {
        Subject::Cornerdet => {
            let network = options.network::<Cornerdet>(context)?;
            print_each(files, |file| {
                let (draft, image) = (drafts.next(), read_image(file)?);
                let found = Annotation { corners: network.find(&image), ..Annotation::default() };
                draft.map(|path| write_labelme(&path, (file, image.size()), &found, &[])).transpose()?;
                Ok(json!({ "corners": Vec::from_iter(found.corners.iter().map(|own| [own.x, own.y].map(rounded))) }))
            })
        }
        Subject::Rejector => {
            let network = options.network::<Rejector>(context)?;
            print_each(files, |file| {
                let validity = network.validity(&[read_crop(file)?], Clone::clone)[0];
                Ok(
                    json!({ "valid": validity >= VALID_FROM, "confidence": rounded(validity.max(1.0 - validity).into()) }),
                )
            })
        }
        Subject::Recog => {
            let network = options.network::<Recog>(context)?;
            print_each(files, |file| {
                let reading = network.read(&[read_crop(file)?], Clone::clone)[0];
                Ok(json!({ "code": reading.code, "confidence": rounded(reading.confidence.into()) }))
            })
        }
        Subject::Suit => predict_suit(arguments, drafts, context),
        Subject::Foot => {
            let network = options.network(context)?;
            print_each(files, |file| leg.predict(&network, file))
        }
        Subject::Lift => {
            let network = options.network(context)?;
            print_each(files, |file| lift.predict(&network, file))
        }
        Subject::MarkerPose => {
            let predictor = predictor(options.checkpoint_of::<MarkerPose>()?);
            print_each(files, |file| predictor.pose(file))
        }
        Subject::MarkerLabel => {
            let predictor = predictor(options.checkpoint_of::<MarkerLabel>()?);
            print_each(files, |file| predictor.labels(file))
        }
    }
}

fn predict_suit(arguments: &Arguments, mut drafts: impl Iterator<Item = PathBuf>, context: &Context) -> Result<()> {
    let (reader, layout) =
        (arguments.options.reader(context)?, arguments.options.layout.as_deref().map(read_layout).transpose()?);
    let pictures =
        arguments.overlay.as_deref().map(|place| overlay_paths(place, &arguments.files, context)).transpose()?;
    let mut pictures = pictures.into_iter().flatten();
    print_each(&arguments.files, |file| {
        let (picture, draft, image) = (pictures.next(), drafts.next(), read_image(file)?);
        let (view, found, unread) = reader.draft(&image, layout.as_ref());
        draft.map(|path| write_labelme(&path, (file, image.size()), &found, &unread)).transpose()?;
        picture.map(|path| write_png(&path, &overlay(&image, &view, false))).transpose()?;
        let corners = view
            .corners
            .iter()
            .map(|corner| json!({ "x": rounded(corner.position.x), "y": rounded(corner.position.y), "id": corner.id }));
        let quads = view.quads.iter().map(|quad| json!({ "code": quad.code, "corners": quad.corners }));
        Ok(json!({ "corners": corners.collect::<Vec<_>>(), "quads": quads.collect::<Vec<_>>() }))
    })
}

/// A file for each image in one `folder`, named after it with an `ending`.
fn paths_in(folder: &Path, images: &[PathBuf], ending: &str) -> Vec<PathBuf> {
    let stems: std::collections::BTreeSet<String> = images.iter().map(|image| files::stem(image)).collect();
    // Cameras' frames share their names.
    let prefix = |number: usize| if stems.len() < images.len() { format!("{number}-") } else { String::new() };
    (1..)
        .zip(images)
        .map(|(number, image)| folder.join(format!("{}{}{ending}", prefix(number), files::stem(image))))
        .collect()
}

/// A file that is there may hold hours of corrections, so all are checked first.
fn draft_paths(folder: Option<&Path>, images: &[PathBuf], context: &Context) -> Result<Vec<PathBuf>> {
    if folder.is_some_and(Path::is_file) {
        super::misused("`--labelme` takes a folder, or nothing after the images");
    }
    let beside = || images.iter().map(|image| image.with_extension("json")).collect();
    let paths = folder.map_or_else(beside, |folder| paths_in(folder, images, ".json"));
    paths.iter().try_for_each(|path| context.check_output_file(path)).map(|()| paths)
}

fn overlay_paths(place: &Path, images: &[PathBuf], context: &Context) -> Result<Vec<PathBuf>> {
    let paths = match (files::extension(place).as_str(), images) {
        ("png", [_]) => vec![place.to_owned()],
        ("png", _) => super::misused("with several images, `--overlay` takes a folder"),
        ("jpg" | "jpeg", _) => super::misused("`--overlay` takes a PNG file or a folder"),
        _ => paths_in(place, images, "-overlay.png"),
    };
    paths.iter().try_for_each(|path| context.check_output_file(path))?;
    Ok(paths)
}

/// To four decimals, which is past what any network resolves.
fn rounded(value: f64) -> f64 {
    (value * 1e4).round() / 1e4
}

/// A file that fails is reported, and does not keep the others from their lines.
fn print_each(files: &[PathBuf], mut predict: impl FnMut(&Path) -> Result<Value>) -> Result<()> {
    let mut failures = 0;
    for file in files {
        match predict(file) {
            Ok(fields) => print_line(&super::joined(json!({ "file": file.to_string_lossy() }), fields).to_string())?,
            Err(error) if files.len() == 1 => return Err(error),
            Err(error) => {
                super::print_error(&error);
                failures += 1;
            }
        }
    }
    if failures == 0 { Ok(()) } else { Err(Error::new(format!("{failures} of {} files failed", files.len()))) }
}
