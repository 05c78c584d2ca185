//! Puts markers on a person as an operator does: near where a marker set says, or in a made-up
//! arrangement.

use nalgebra::Vector3;

use embercap_core::body::{BodyTemplate, MarkerPlacement, MarkerSet, SampledSkin, nearest_index};
use embercap_core::random::Random;
use embercap_core::scene::Point;

/// Metres by which a band around the middle of a limb slips, with all its markers.
const BAND_TOLERANCE: f64 = 0.014;

/// Where one marker of a set belongs, and where it may end up.
struct MarkerTarget {
    nominal: MarkerPlacement,
    /// The standard deviation of its placement, in metres.
    tolerance: f64,
    /// The same for the band that it is on, or zero.
    band_tolerance: f64,
    /// The skin that it can slip to.
    nearby_skin: Vec<&'static MarkerPlacement>,
}

impl MarkerTarget {
    fn new(nominal: MarkerPlacement, tolerance: f64) -> Self {
        let joints = &BodyTemplate::built_in().mean.skeleton.joints;
        let on_skin = nominal.position - nominal.offset();
        let is_mid_limb = ["Arm", "Leg"]
            .iter()
            .any(|part| joints[nominal.bone()].name.ends_with(part))
            && joints
                .iter()
                .all(|joint| (joint.rest - on_skin).norm() > 0.1);
        let band_tolerance = if is_mid_limb { BAND_TOLERANCE } else { 0.0 };

        let radius = 3.5 * tolerance.hypot(band_tolerance) + 0.012;
        let is_near = |spot: &&MarkerPlacement| {
            (spot.position - on_skin).norm() < radius && spot.normal.dot(&nominal.normal) > -0.3
        };
        let nearby_skin = SampledSkin::built_in()
            .samples
            .iter()
            .filter(is_near)
            .collect();
        Self {
            nominal,
            tolerance,
            band_tolerance,
            nearby_skin,
        }
    }

    /// Returns the marker moved along the skin by a `displacement`. `height_error` changes its
    /// height above the skin, in standard deviations.
    fn displace(&self, displacement: Vector3<f64>, height_error: f64) -> MarkerPlacement {
        let nominal = &self.nominal;
        let target = nominal.position + displacement
            - nominal.normal * (displacement.dot(&nominal.normal) + nominal.height());
        let skin = self.nearby_skin
            [nearest_index(self.nearby_skin.iter().map(|spot| &spot.position), &target)];

        let offset = target - skin.position;
        let tangential_offset = offset - skin.normal * offset.dot(&skin.normal);
        let up = nominal.normal.lerp(&skin.normal, 0.5).normalize();
        let height = nominal.height() + nominal.height_deviation() * height_error;
        MarkerPlacement {
            position: skin.position
                + tangential_offset.cap_magnitude(0.02)
                + up * height.max(0.005),
            ..*skin
        }
    }
}

/// Draws the positions at which an operator puts the markers of one set.
pub struct MarkerPlacer {
    targets: Vec<MarkerTarget>,
}

impl MarkerPlacer {
    pub fn new(set: &MarkerSet) -> Self {
        let spots = set.placements().into_iter().zip(&set.markers);
        Self {
            targets: spots
                .map(|(spot, marker)| MarkerTarget::new(spot, marker.tolerance))
                .collect(),
        }
    }

    /// Draws one placement of all the markers. `error_scale` is a factor on each marker's
    /// tolerance.
    pub fn sample(&self, error_scale: f64, random: &mut Random) -> Vec<MarkerPlacement> {
        // A laboratory's bases and bars are all of one size.
        let common_height_error = f64::from(random.uniform(-1.8..1.0)) * error_scale.min(1.0);
        let bones = &BodyTemplate::built_in().mean.skeleton.joints;
        let band_slips: Vec<_> = bones.iter().map(|_| random.normal_vector(1.0)).collect();

        let put_on = |target: &MarkerTarget| {
            let marker_slip = random.normal_vector(1.0) * target.tolerance;
            let band_slip = band_slips[target.nominal.bone()] * target.band_tolerance;
            let height_error = common_height_error + f64::from(random.normal(0.6));
            target.displace((marker_slip + band_slip) * error_scale, height_error)
        };
        self.targets.iter().map(put_on).collect()
    }
}

/// A part of the trunk or of the left side, and how many markers a made-up set has on it.
struct BodyRegion {
    bones: &'static [&'static str],
    min_markers: usize,
    max_markers: usize,
}

const REGIONS: [BodyRegion; 9] = [
    BodyRegion {
        bones: &["Head"],
        min_markers: 0,
        max_markers: 5,
    },
    BodyRegion {
        bones: &["Spine2", "Spine1"],
        min_markers: 2,
        max_markers: 7,
    },
    BodyRegion {
        bones: &["Hips", "Spine"],
        min_markers: 2,
        max_markers: 6,
    },
    BodyRegion {
        bones: &["LeftArm", "LeftShoulder"],
        min_markers: 1,
        max_markers: 6,
    },
    BodyRegion {
        bones: &["LeftForeArm"],
        min_markers: 1,
        max_markers: 6,
    },
    BodyRegion {
        bones: &["LeftHand"],
        min_markers: 0,
        max_markers: 2,
    },
    BodyRegion {
        bones: &["LeftUpLeg"],
        min_markers: 1,
        max_markers: 5,
    },
    BodyRegion {
        bones: &["LeftLeg"],
        min_markers: 1,
        max_markers: 5,
    },
    BodyRegion {
        bones: &["LeftFoot", "LeftToeBase"],
        min_markers: 2,
        max_markers: 5,
    },
];

impl BodyRegion {
    fn is_on_the_left(&self) -> bool {
        self.bones[0].starts_with("Left")
    }

    /// Returns the skin of the region that can carry a marker. Nobody marks a sole, a fingertip or
    /// the face.
    fn markable_skin(&self) -> Vec<&'static MarkerPlacement> {
        let joints = &BodyTemplate::built_in().mean.skeleton.joints;
        let is_markable = |spot: &&MarkerPlacement| {
            let joint = &joints[spot.bone()];
            match joint.name.as_str() {
                name if !self.bones.contains(&name) => false,
                "Head" => spot.position.z > joint.rest.z + 0.04,
                "LeftHand" => (spot.position - joint.rest).norm() < 0.11 && spot.normal.z > 0.0,
                _ => spot.normal.z > -0.6,
            }
        };
        SampledSkin::built_in()
            .samples
            .iter()
            .filter(is_markable)
            .collect()
    }

    /// Picks spots of its `skin` by rejection sampling. `density` is from 0 to 1, and raises their
    /// number.
    fn pick_spots<'a>(
        &self,
        skin: &[&'a MarkerPlacement],
        density: f32,
        random: &mut Random,
    ) -> Vec<&'a MarkerPlacement> {
        const ATTEMPTS_PER_MARKER: usize = 60;
        /// In metres.
        const MIN_SPACING: f64 = 0.04;
        /// In metres from the cluster's first marker.
        const CLUSTER_RADIUS: f64 = 0.11;

        let count_choices = (self.max_markers - self.min_markers + 1) as f32;
        let count = self.min_markers
            + (count_choices * 0.5 * (density + random.uniform(0.0..1.0))) as usize;
        let cluster_size = if random.chance(0.4) { count.min(4) } else { 0 };

        let mut picked: Vec<&MarkerPlacement> = Vec::new();
        for _ in 0..ATTEMPTS_PER_MARKER * count {
            let candidate = *random.choose(skin);
            // The outer sides are marked most, since cameras see them.
            let is_preferred =
                !self.is_on_the_left() || candidate.normal.x > -0.2 || random.chance(0.3);
            if picked.len() >= count || !is_preferred {
                continue;
            }

            let distance_to = |spot: &MarkerPlacement| (spot.position - candidate.position).norm();
            let fits_cluster = picked.len() >= cluster_size
                || picked.first().is_none_or(|first| {
                    distance_to(first) < CLUSTER_RADIUS && first.normal.dot(&candidate.normal) > 0.4
                });
            if fits_cluster && picked.iter().all(|spot| distance_to(spot) > MIN_SPACING) {
                picked.push(candidate);
            }
        }
        picked
    }
}

/// Makes up marker sets, of single markers and clusters.
pub struct RandomMarkerSets {
    /// For each of the [`REGIONS`].
    markable_skin: Vec<Vec<&'static MarkerPlacement>>,
}

impl RandomMarkerSets {
    pub fn new() -> Self {
        Self {
            markable_skin: REGIONS.iter().map(BodyRegion::markable_skin).collect(),
        }
    }

    /// Draws a marker set whose right side roughly mirrors its left.
    pub fn sample(&self, random: &mut Random) -> Vec<MarkerPlacement> {
        let height = f64::from(random.uniform(0.008..0.028));
        let density = random.uniform(0.0..1.0);

        let mut markers = Vec::new();
        for (region, skin) in REGIONS.iter().zip(&self.markable_skin) {
            for spot in region.pick_spots(skin, density, random) {
                let position = spot.position + spot.normal * height;
                markers.push(MarkerPlacement { position, ..*spot });
                if region.is_on_the_left() {
                    let mirrored = Point::new(-position.x, position.y, position.z);
                    markers.push(
                        SampledSkin::built_in()
                            .place_marker(mirrored + random.normal_vector(1.0) * 0.008),
                    );
                }
            }
        }
        markers
    }
}
