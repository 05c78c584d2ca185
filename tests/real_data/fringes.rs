//! Decoding of real structured light.

use std::path::Path;

use crate::common::number;
use crate::desk_with;

pub fn the_two_periods_of_the_real_object_agree_once_gamma_is_compensated(data: &Path) {
    let desk = desk_with(data, "fringes/object");
    let figures =
        desk.run("decode object --sequence 200/3,100,gray:100,white,black --projector 1920x1080 --out decoded");
    assert!(
        figures["columns"]["absolute"] == true && number(&figures, "/columns/disagreement_px/median") < 2.0,
        "{figures}"
    );
    assert!(
        number(&figures, "/columns/valid_share") > 0.6 && number(&figures, "/columns/wrong_period_share") < 0.03,
        "{figures}"
    );
}

pub fn the_real_face_is_unwrapped_without_a_jump(data: &Path) {
    let desk = desk_with(data, "fringes/three-step");
    desk.run("decode three-step --out decoded");
    let periods = Vec::from_iter(
        desk.read("decoded/columns.npy")[128..].as_chunks().0.iter().map(|&own| f32::from_le_bytes(own)),
    );
    // From the cheek to the chest.
    let steps = Vec::from_iter(
        (330..560)
            .flat_map(|y| (170..300).map(move |x| 480 * y + x))
            .map(|own| (periods[own + 480] - periods[own]).abs()),
    );
    let [smooth, jumps] =
        [0.0..0.25, 0.75..f32::MAX].map(|sizes| steps.iter().filter(|own| sizes.contains(own)).count());
    assert!(smooth > steps.len() * 8 / 10 && jumps < steps.len() / 1000, "{smooth} {jumps}");
}
