//! Puts markers on a person as an operator does: near where the marker set says.

use crate::base::random::Random;
use crate::body::{MarkerSet, Skin, Spot, Template, nearest};
use crate::scene::Point;

/// The bones of the left side and the middle that a made-up set marks, with the fewest and the most markers.
const COVERAGE: [(&[&str], usize, usize); 9] = [
    (&["Head"], 0, 5),
    (&["Spine2", "Spine1"], 2, 7),
    (&["Hips", "Spine"], 2, 6),
    (&["LeftArm", "LeftShoulder"], 1, 6),
    (&["LeftForeArm"], 1, 6),
    (&["LeftHand"], 0, 2),
    (&["LeftUpLeg"], 1, 5),
    (&["LeftLeg"], 1, 5),
    (&["LeftFoot", "LeftToeBase"], 2, 5),
];

/// Metres by which a band about the middle of a limb slips, with all its markers.
const BAND_PLAY: f64 = 0.014;

/// For each marker of a set: its usual spot, its own play and its band's, and the skin that it can slip to.
pub struct Placement(Vec<(Spot, [f64; 2], Vec<&'static Spot>)>);

impl Placement {
    pub fn new(set: &MarkerSet) -> Self {
        let joints = &Template::built_in().mean.skeleton.joints;
        let marker = |(usual, play): (Spot, f64)| {
            let under = usual.place - usual.offset();
            let is_mid_limb = ["Arm", "Leg"].iter().any(|part| joints[usual.bone()].name.ends_with(part))
                && joints.iter().all(|joint| (joint.rest - under).norm() > 0.1);
            let band = if is_mid_limb { BAND_PLAY } else { 0.0 };
            let is_near = |spot: &&Spot| {
                (spot.place - under).norm() < 3.5 * play.hypot(band) + 0.012 && spot.normal.dot(&usual.normal) > -0.3
            };
            (usual, [play, band], Skin::built_in().spots.iter().filter(is_near).collect())
        };
        Self(set.spots().into_iter().zip(set.markers.iter().map(|marker| marker.play)).map(marker).collect())
    }

    /// The markers as they are put on once. `carelessness` scales each marker's play.
    pub fn draw(&self, carelessness: f64, random: &mut Random) -> Vec<Spot> {
        // A laboratory's bases and bars are all of a size.
        let bases = f64::from(random.uniform(-1.8..1.0)) * carelessness.min(1.0);
        let bands: Vec<_> =
            Template::built_in().mean.skeleton.joints.iter().map(|_| random.normal_vector(1.0)).collect();
        let slipped = |(usual, [play, band], around): &(Spot, [f64; 2], Vec<&Spot>)| {
            let slip = (random.normal_vector(1.0) * *play + bands[usual.bone()] * *band) * carelessness;
            let wanted = usual.place + slip - usual.normal * (slip.dot(&usual.normal) + usual.lift());
            let spot = around[nearest(around.iter().map(|spot| &spot.place), &wanted)];
            let lift = usual.lift() + usual.lift_play() * (bases + f64::from(random.normal(0.6)));
            let aside = wanted - spot.place;
            let (along, up) = (aside - spot.normal * aside.dot(&spot.normal), usual.normal.lerp(&spot.normal, 0.5));
            Spot { place: spot.place + along.cap_magnitude(0.02) + up.normalize() * lift.max(0.005), ..*spot }
        };
        self.0.iter().map(slipped).collect()
    }
}

/// Makes up marker sets, of single markers and clusters.
pub struct Inventor(Vec<Vec<&'static Spot>>);

impl Inventor {
    pub fn new() -> Self {
        let joints = &Template::built_in().mean.skeleton.joints;
        let part = |bones: &[&str]| {
            // Nobody marks a sole, a fingertip or the face.
            let is_fit = |spot: &&Spot| match joints[spot.bone()].name.as_str() {
                "Head" => spot.place.z > joints[spot.bone()].rest.z + 0.04,
                "LeftHand" => (spot.place - joints[spot.bone()].rest).norm() < 0.11 && spot.normal.z > 0.0,
                _ => spot.normal.z > -0.6,
            };
            let on_bones =
                Skin::built_in().spots.iter().filter(|spot| bones.contains(&joints[spot.bone()].name.as_str()));
            on_bones.filter(is_fit).collect()
        };
        Self(COVERAGE.iter().map(|coverage| part(coverage.0)).collect())
    }

    pub fn draw(&self, random: &mut Random) -> Vec<Spot> {
        let (mut spots, lift, plenty) = (Vec::new(), f64::from(random.uniform(0.008..0.028)), random.uniform(0.0..1.0));
        for (&(bones, fewest, most), skin) in COVERAGE.iter().zip(&self.0) {
            let count = fewest + ((most - fewest + 1) as f32 * 0.5 * (plenty + random.uniform(0.0..1.0))) as usize;
            let (mut own, mut cluster): (Vec<&Spot>, _) =
                (Vec::new(), if random.chance(0.4) { count.min(4) } else { 0 });
            for _ in 0..60 * count {
                let spot = *random.pick(skin);
                let apart = |other: &&Spot| (other.place - spot.place).norm();
                let joins = own.first().is_none_or(|first| apart(first) < 0.11 && first.normal.dot(&spot.normal) > 0.4);
                // The outer sides are marked most, since cameras see them.
                let is_liked = !bones[0].starts_with("Left") || spot.normal.x > -0.2 || random.chance(0.3);
                if own.len() < count
                    && is_liked
                    && (cluster == 0 || joins)
                    && own.iter().all(|other| apart(other) > 0.04)
                {
                    own.push(spot);
                    cluster = cluster.saturating_sub(1);
                }
            }
            for spot in own {
                let place = spot.place + spot.normal * lift;
                spots.push(Spot { place, ..*spot });
                if bones[0].starts_with("Left") {
                    spots.push(
                        Skin::built_in()
                            .spot(Point::new(-place.x, place.y, place.z) + random.normal_vector(1.0) * 0.008),
                    );
                }
            }
        }
        spots
    }
}
