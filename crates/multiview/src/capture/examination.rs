//! What is wrong with a rig, as the people in it show.

use nalgebra::Vector3;

use embercap_core::body::WholeBody;
use embercap_core::scene::Rotation;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, HIPS};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, Result};
use embercap_solve::least_squares::Loss;
use embercap_solve::rigid::nearest_rotation;

use crate::solve::{KeypointObservations, PersonFit};

/// Of people who walk, in metres.
const HEIGHTS: std::ops::Range<f64> = 0.75..2.5;

/// How many times as tall as the body's mean a person is. Fails if no one is that tall.
pub fn size_of(evidence: &KeypointObservations, body: &WholeBody) -> Result<f64> {
    let (mean, no_limbs) = (&body.template.mean, || Error::new("two cameras never see a whole limb of the person"));
    let size = evidence.size_relative_to(&mean.mesh.vertices).ok_or_else(no_limbs)?;
    let height = size * mean.height();
    if HEIGHTS.contains(&height) {
        return Ok(size);
    }
    let shown =
        if height < 1.0 { format!("{:.1} cm", 100.0 * height).replace(".0 ", " ") } else { format!("{height:.1} m") };
    let factor = 10f64.powi((1.72 / height).log10().round() as i32);
    let help = match factor == 1.0 {
        true => "check the size of the calibration's board or wand".to_owned(),
        false => format!("its translations must be in metres; they look as if they need multiplying by {factor}"),
    };
    Err(Error::new(format!("the rig's scale makes the person {shown} tall")).with_help(help))
}

/// A warning for each camera that disagrees with the others about a person, with its name. `has_people` says
/// whether a camera detects anyone in a frame.
pub fn dissenters(performer: &PersonFit, has_people: impl Fn(usize, usize) -> bool) -> Vec<(String, String)> {
    /// Metres. Detectors miss by less.
    const NOTABLE: f64 = 0.03;
    let (evidence, mut misses) = (&performer.observations, vec![Vec::new(); performer.observations.cameras.len()]);
    // For each camera: the frames in which it should see the person, and those of them in which it does.
    let mut counts = vec![[0; 2]; misses.len()];
    for frame in
        evenly_spaced(performer.poses.len(), 300).filter(|frame| performer.unposed_frames.binary_search(frame).is_err())
    {
        let place = performer.vertex_positions(frame);
        for keypoint in 0..BODY_KEYPOINT_COUNT {
            evidence
                .rays(frame, keypoint)
                .iter()
                .for_each(|sight| misses[sight.camera].push(sight.ray.offset_to(&place(keypoint)).norm()));
        }
        for (index, camera) in evidence.cameras.iter().enumerate().filter(|own| has_people(frame, own.0)) {
            let is_inside = camera.project_for_drawing(&place(HIPS[0])).is_some_and(|(pixel, _)| {
                (0..2).all(|axis| (0.0..2.0 * camera.matrix[(axis, 2)]).contains(&pixel[axis]))
            });
            let is_used = evidence.views[frame][index].is_some();
            // A camera that is turned away in the rig alone still detects people.
            counts[index] = [
                counts[index][0] + usize::from(is_inside || is_used || misses[index].is_empty()),
                counts[index][1] + usize::from(is_used),
            ];
        }
    }
    let misses: Vec<Option<f64>> = misses.into_iter().map(median).collect();
    let dissent = |camera: usize| {
        let others =
            median(misses.iter().enumerate().filter(|own| own.0 != camera).filter_map(|own| *own.1).collect())?;
        let ([due, used], name) = (counts[camera], &evidence.cameras[camera].name);
        let how = match misses[camera] {
            _ if 2 * used < due => format!("its people match theirs in only {}% of the frames", 100 * used / due),
            Some(miss) if miss > NOTABLE.max(1.8 * others) => {
                format!("its keypoints miss the body by {:.0} mm, and theirs by {:.0}", 1000.0 * miss, 1000.0 * others)
            }
            _ => return None,
        };
        Some((
            name.clone(),
            format!(
                "camera \"{name}\" disagrees with the others: {how}; check its calibration and its synchronisation, or pass `--without {name}`"
            ),
        ))
    };
    (0..misses.len()).filter_map(dissent).collect()
}

/// The turn of a camera about its centre that lays its rays on the people, if that takes a third off their misses.
pub fn better_aim(performers: &[PersonFit], camera: usize) -> Option<Rotation> {
    let mut pairs: Vec<(Vector3<f64>, Vector3<f64>)> = Vec::new();
    for performer in performers {
        for frame in evenly_spaced(performer.poses.len(), 300)
            .filter(|frame| performer.unposed_frames.binary_search(frame).is_err())
        {
            let place = performer.vertex_positions(frame);
            for keypoint in 0..BODY_KEYPOINT_COUNT {
                let own = performer.observations.rays(frame, keypoint).into_iter().find(|sight| sight.camera == camera);
                pairs.extend(own.map(|own| (own.ray.direction, (place(keypoint) - own.ray.origin).normalize())));
            }
        }
    }
    let usual_miss = |turn: &Rotation| median(pairs.iter().map(|(from, to)| (turn * from - to).norm()).collect());
    let mut turn = Rotation::identity();
    for _ in 0..4 {
        let usual = usual_miss(&turn)?.max(1e-9);
        let weight = |from: &Vector3<f64>, to: &Vector3<f64>| {
            Loss::Cauchy.evaluate(((turn * from - to) / usual).norm_squared()).1
        };
        turn = nearest_rotation(pairs.iter().map(|(from, to)| to * from.transpose() * weight(from, to)).sum())?;
    }
    Some(turn).filter(|turn| usual_miss(turn).map(|miss| 1.5 * miss) < usual_miss(&Rotation::identity()))
}
