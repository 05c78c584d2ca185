//! The first stage: learns the background, and builds the actor's template from a scan or from the
//! video.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::Colour;
use embercap_core::statistics::evenly_spaced;
use embercap_core::{Error, InFile, Observer, Result, Stage, files, names};
use embercap_io::label_image::read_label_image;
use embercap_io::scan::{TexturedMesh, read_scan};
use embercap_pipeline::footage::list_images;
use embercap_pipeline::recording::Recording;

use super::actor::KEY_FRAMES;
use super::texture::ReplacementTexture;
use super::{ActorSequence, InputPaths, MonocularActor};
use crate::solve::TemplateBuilder;

/// The template is made from the actor's first so many seconds.
const MODELLING_SECONDS: f64 = 30.0;
/// The longest stretch of an empty scene that is learnt.
const MAX_BACKGROUND_SECONDS: f64 = 4.0;
/// A shorter start without the actor may be a failure of the detector.
const MIN_EMPTY_START_SECONDS: f64 = 0.7;
const MAX_LABEL_IMAGES: usize = 2 * KEY_FRAMES;

/// The paths of label images, by the frame of the take that each belongs to.
type LabelImages = BTreeMap<usize, PathBuf>;

/// A template, with the colours that the take shows it in.
pub struct ColouredTemplate {
    pub actor: MonocularActor,
    pub colours: Vec<Colour>,
}

/// Teaches the sequence's preprocessor the background, and builds the template.
pub fn build_template(
    sequence: &mut ActorSequence,
    paths: &InputPaths,
    height_m: Option<f64>,
    observer: &dyn Observer,
) -> Result<ColouredTemplate> {
    let _stage = Stage::start(observer, "the template", None);
    let mut texture = paths
        .texture
        .as_deref()
        .map(ReplacementTexture::read)
        .transpose()?;
    let labels = match &paths.labels {
        Some(folder) => find_label_images(sequence, folder)?,
        None => LabelImages::new(),
    };

    learn_background(sequence, paths.background.as_deref())?;
    observer.check_cancelled()?;

    let mut actor = match &paths.scan {
        Some(path) => {
            let scan = read_scan(path)?;
            let actor = actor_from_scan(sequence, &scan, path, &labels)?;
            texture = texture.map(|texture| texture.match_to_scan(scan));
            actor
        }
        None => actor_from_video(sequence, &labels)?,
    };
    if let Some(metres) = height_m {
        actor = actor.with_height(metres)?;
    }
    observer.check_cancelled()?;

    let colours = match texture {
        Some(texture) => texture.colours(&actor.template),
        None => actor.template.model.colours.clone(),
    };
    Ok(ColouredTemplate { actor, colours })
}

/// Returns some of the images in a folder that are numbered for frames with the actor.
fn find_label_images(sequence: &ActorSequence, folder: &Path) -> Result<LabelImages> {
    let frame_of = |path: &Path| {
        let number = names::last_number(&files::stem(path))?;
        let frame = usize::try_from(number.checked_sub(sequence.video.first_frame_number)?).ok()?;
        sequence.detections.get(frame)?.is_some().then_some(frame)
    };
    let images: Vec<(usize, PathBuf)> = list_images(folder)?
        .into_iter()
        .filter_map(|path| Some((frame_of(&path)?, path)))
        .collect();

    if images.is_empty() {
        return Err(Error::at(
            folder,
            "has no image that is numbered for a frame with the actor",
        )
        .with_help("number them as the keypoints are"));
    }
    Ok(evenly_spaced(images.len(), MAX_LABEL_IMAGES)
        .map(|index| images[index].clone())
        .collect())
}

/// Learns from footage of the empty scene if there is any, or else from the first half of a start
/// without the actor.
fn learn_background(sequence: &mut ActorSequence, empty_scene: Option<&Path>) -> Result<()> {
    let _span = tracing::info_span!("background");
    let max_frames = (MAX_BACKGROUND_SECONDS * sequence.rate) as usize + 1;

    if let Some(path) = empty_scene {
        let mut recording = Recording::open(path)?.in_colour()?;
        while recording.frames_read < max_frames && !recording.has_ended {
            if let Some(image) = recording.advance_in_colour(true)? {
                sequence
                    .preprocessor
                    .learn_background(&image)
                    .in_file(recording.current_file())?;
            }
        }
        return if recording.frames_read == 0 {
            Err(Error::at(path, "holds no images"))
        } else {
            Ok(())
        };
    }

    let empty_frames = sequence
        .detections
        .iter()
        .take_while(|detection| detection.is_none())
        .count();
    if empty_frames as f64 >= MIN_EMPTY_START_SECONDS * sequence.rate
        && sequence.video.masks.is_none()
    {
        let mut reader = sequence.video.reader()?;
        for _ in 0..max_frames.min(empty_frames.div_ceil(2)) {
            if let Some(frame) = reader.advance(true)? {
                sequence
                    .preprocessor
                    .learn_background(&frame.image)
                    .in_file(reader.source())?;
            }
        }
    }
    Ok(())
}

/// Rigs a scan. The video gives it colours if it has none, and the labels give it materials.
fn actor_from_scan(
    sequence: &ActorSequence,
    scan: &TexturedMesh,
    scan_path: &Path,
    labels: &LabelImages,
) -> Result<MonocularActor> {
    let _span = tracing::info_span!("rigging");
    let mut actor =
        MonocularActor::from_mesh(scan, sequence.settings.vertices).in_file(scan_path)?;

    let lacks_colours = actor.template.model.colours.is_empty();
    if lacks_colours || !labels.is_empty() {
        let unlabelled_count = if lacks_colours { KEY_FRAMES } else { 0 };
        let mut builder =
            read_key_frames(sequence, labels, unlabelled_count, sequence.frame_count())?;
        builder
            .complete(&mut actor.template)
            .in_file(&sequence.video.path)?;
    }
    if lacks_colours {
        actor.warnings.push(format!(
            "{} has no colours, so they are taken from the video",
            scan_path.display()
        ));
    }
    Ok(actor)
}

fn actor_from_video(sequence: &ActorSequence, labels: &LabelImages) -> Result<MonocularActor> {
    let _span = tracing::info_span!("body fitting");
    let mut builder = read_key_frames(sequence, labels, KEY_FRAMES, sequence.frame_count())?;
    let template = builder.build().in_file(&sequence.video.path)?;
    Ok(MonocularActor {
        template,
        warnings: Vec::new(),
    })
}

/// Returns a builder with the labelled frames and `unlabelled_count` evenly spaced ones, all before
/// the frame `end`.
fn read_key_frames<'a>(
    sequence: &'a ActorSequence,
    labels: &LabelImages,
    unlabelled_count: usize,
    end: usize,
) -> Result<TemplateBuilder<'a>> {
    let ActorSequence {
        video, detections, ..
    } = sequence;
    let max_candidates = (MODELLING_SECONDS * sequence.rate) as usize + 1;
    let candidates: Vec<usize> = (0..end)
        .filter(|&frame| detections[frame].is_some())
        .take(max_candidates)
        .collect();
    if candidates.is_empty() {
        return Err(Error::at(
            &video.path,
            "ends before the keypoints have anyone in them",
        ));
    }

    let mut key_frames: Vec<usize> = evenly_spaced(candidates.len(), unlabelled_count)
        .map(|index| candidates[index])
        .collect();
    key_frames.extend(labels.range(..end).map(|(frame, _)| frame));
    let last_key_frame = key_frames.iter().copied().max().unwrap_or(0);

    let mut builder = TemplateBuilder::new(&sequence.preprocessor.camera, sequence.settings);
    // A copy, since tracking starts from the first frame again.
    let mut preprocessor = sequence.preprocessor.clone();
    let mut reader = video.reader()?;
    for (frame, detection) in detections[..=last_key_frame].iter().enumerate() {
        let selected = preprocessor.select_person(detection.as_slice());
        let input = reader.advance(key_frames.contains(&frame))?;
        if reader.has_ended() {
            // The video is shorter than the keypoints, so choose again among the frames that it
            // has.
            return read_key_frames(sequence, labels, unlabelled_count, frame);
        }

        let (Some(input), Some(selected)) = (input, selected) else {
            continue;
        };
        let Some(person) = preprocessor.lift(selected) else {
            continue;
        };
        let (image, cue) = preprocessor
            .find_foreground(&input.image, input.mask.as_ref())
            .in_file(reader.source())?;
        let label_image = labels
            .get(&frame)
            .map(|path| read_label_image(path, video.size))
            .transpose()?;
        builder.add_frame(image, cue, person, label_image);
    }
    Ok(builder)
}
