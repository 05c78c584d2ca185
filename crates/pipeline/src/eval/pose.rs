//! DeMoCap's figures (Chatzitofis et al. 2021, section 5.2): errors of joints, markers and joint angles.

use serde_json::{Map, Value, json};

use embercap_core::scene::POSE_JOINTS;

/// Millimetres between the thresholds of a PCK curve, and their number.
const PCK_STEP: usize = 5;
const PCK_STEPS: usize = 30;
/// The threshold of the mean average precision, in millimetres.
const MAP_AT: usize = 50;

#[derive(Clone, Default)]
pub struct Tally {
    count: usize,
    sum: f64,
    squares: f64,
    /// How many values lie in each step.
    steps: [usize; PCK_STEPS],
}

impl Tally {
    pub fn add(&mut self, value: f64) {
        (self.count, self.sum, self.squares) = (self.count + 1, self.sum + value, self.squares + value * value);
        self.steps.get_mut(value as usize / PCK_STEP).into_iter().for_each(|count| *count += 1);
    }

    fn pooled<'a>(tallies: impl IntoIterator<Item = &'a Self>) -> Self {
        tallies.into_iter().fold(Self::default(), |all, own| Self {
            count: all.count + own.count,
            sum: all.sum + own.sum,
            squares: all.squares + own.squares,
            steps: std::array::from_fn(|step| all.steps[step] + own.steps[step]),
        })
    }

    fn per_value(&self, sum: f64) -> Option<f64> {
        (self.count > 0).then(|| sum / self.count as f64)
    }

    fn within(&self, millimetres: usize) -> Option<f64> {
        self.per_value(self.steps[..millimetres / PCK_STEP].iter().sum::<usize>() as f64)
    }

    /// The shares within 0, [`PCK_STEP`] and so on.
    fn curve(&self) -> Option<Vec<f64>> {
        (0..=PCK_STEPS).map(|step| self.within(step * PCK_STEP)).collect()
    }
}

/// In millimetres and degrees.
#[derive(Clone, Default)]
pub struct PoseErrors {
    joints: [Tally; POSE_JOINTS.len()],
    pub angles: [Tally; POSE_JOINTS.len()],
    pub markers: Tally,
}

fn figures(joints: &Tally, markers: &Tally, angles: &Tally) -> Value {
    let [mean, rms] = [|own: &Tally| own.per_value(own.sum), |own: &Tally| own.per_value(own.squares).map(f64::sqrt)];
    json!({
        "mpjpe_mm": mean(joints),
        "rms_pjpe_mm": rms(joints),
        "mpmpe_mm": mean(markers),
        "rms_pmpe_mm": rms(markers),
        "map_50mm": joints.within(MAP_AT),
        "mpjae_deg": mean(angles),
        "rms_pjae_deg": rms(angles),
    })
}

/// The totals leave out the toes, as the paper's do.
fn without_toes(tallies: &[Tally]) -> Tally {
    Tally::pooled(tallies.iter().zip(POSE_JOINTS).filter(|(_, name)| !name.ends_with("ToeBase")).map(|own| own.0))
}

impl PoseErrors {
    /// Adds the error of one of the [`POSE_JOINTS`].
    pub fn add_joint(&mut self, joint: usize, millimetres: f64) {
        self.joints[joint].add(millimetres);
    }

    pub fn totals(&self) -> Value {
        figures(&without_toes(&self.joints), &self.markers, &without_toes(&self.angles))
    }

    /// The totals of some actions, then the figures of each joint and each action, and the PCK curves.
    pub fn report(actions: &[(String, Self)]) -> Value {
        let pooled = |of: &dyn Fn(&Self) -> &Tally| Tally::pooled(actions.iter().map(|action| of(&action.1)));
        let all = Self {
            joints: std::array::from_fn(|joint| pooled(&|own| &own.joints[joint])),
            angles: std::array::from_fn(|joint| pooled(&|own| &own.angles[joint])),
            markers: pooled(&|own| &own.markers),
        };
        let of_joint = |joint: usize| {
            (POSE_JOINTS[joint].to_owned(), figures(&all.joints[joint], &Tally::default(), &all.angles[joint]))
        };
        let mut report = all.totals();
        report["by_joint"] =
            Map::from_iter((0..POSE_JOINTS.len()).filter(|&joint| all.joints[joint].count > 0).map(of_joint)).into();
        report["by_action"] = Map::from_iter(actions.iter().map(|(name, own)| (name.clone(), own.totals()))).into();
        report["pck"] =
            json!({ "step_mm": PCK_STEP, "joints": without_toes(&all.joints).curve(), "markers": all.markers.curve() });
        report
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_totals_pool_actions_and_leave_out_the_toes() {
        let action = |name: &str, joint: usize, metres: f64| {
            let mut errors = PoseErrors::default();
            errors.add_joint(joint, 1000.0 * metres);
            (name.to_owned(), errors)
        };
        let report =
            PoseErrors::report(&[action("walk", 0, 0.0625), action("run", 1, 0.03125), action("hop", 14, 1.0)]);
        assert_eq!(
            [&report["mpjpe_mm"], &report["map_50mm"], &report["by_action"]["run"]["mpjpe_mm"]],
            [46.875, 0.5, 31.25]
        );
        assert_eq!(report["rms_pjpe_mm"], (0.5 * (62.5f64.powi(2) + 31.25f64.powi(2))).sqrt());
        assert_eq!([&report["pck"]["joints"][13], &report["by_joint"]["RightToeBase"]["mpjpe_mm"]], [1.0, 1000.0]);
    }
}
