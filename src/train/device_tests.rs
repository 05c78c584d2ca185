//! Every device that is built in against `cpu`. `scripts/check-devices.sh` runs these with all of them.

use std::ops::ControlFlow;

use super::run::{Row, RunFolder};
use super::{Config, Observer, Trainer};
use crate::base::random::Random;
use crate::base::{Result, settings};
use crate::body::MarkerSet;
use crate::data::{Trainable, lift};
use crate::nets::cornerdet::Cornerdet;
use crate::nets::foot::{Crop, Foot};
use crate::nets::lift::Lift;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::recog::Recog;
use crate::nets::rejector::Rejector;
use crate::nets::{Checkpoint, ConvNet, Device, Trained};
use crate::scene::Point;
use crate::synth::poses::Repertoire;
use crate::vision::GrayImage;

const DEVICES: &[Device] = &[
    Device::Cpu,
    #[cfg(feature = "wgpu")]
    Device::Wgpu,
    #[cfg(feature = "tch")]
    Device::Tch,
];

pub struct Silent;

impl Observer for Silent {
    fn stepped(&mut self, _: usize, _: f64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn validated(&mut self, _: &[Row]) -> Result<()> {
        Ok(())
    }
}

/// The shipped preset starts from the shipped weights, and any other from random ones.
fn check<N: Trainable>(presets: usize, answer: impl Fn(&Trained<N>, &[(GrayImage, String)]) -> Vec<f32>) {
    for (preset, _) in &N::PRESETS[..presets] {
        let changes = format!("preset = \"{preset}\"\n[training]\nsteps = 1\nbatch_size = 4\nvalidation_samples = 4");
        let config = Config::<N>::resolve(settings::parse(&changes).unwrap(), None).unwrap();
        let initial = (*preset == "shipped").then(|| Checkpoint::or_shipped::<N>(None).unwrap());
        let mut on_cpu = None;
        for &device in DEVICES {
            let trainer = Trainer::new(config.clone(), initial.as_ref(), &[device.into()]).unwrap();
            let (inputs, before) = (
                trainer.illustrations(4),
                Checkpoint { origin: "before".into(), bytes: trainer.network.to_bytes().unwrap() },
            );
            let outputs = answer(&before.load::<N>(device).unwrap(), &inputs);
            let folder = tempfile::tempdir().unwrap();
            let run = RunFolder(folder.path().into());
            let loss = trainer.run(&run, &mut Silent).unwrap().best.unwrap().training_loss;
            // After one step, Adam's first mean is a multiple of the gradient.
            let [slopes, _] = run.load().unwrap().moments;
            let (expected, expected_loss, expected_slopes) =
                on_cpu.get_or_insert((outputs.clone(), loss, slopes.clone()));
            let misses: f32 = slopes.iter().zip(&*expected_slopes).map(|(own, expected)| (own - expected).abs()).sum();
            assert!(misses < 0.01 * slopes.iter().map(|own| own.abs()).sum::<f32>(), "{} on {device}", N::NAME);
            let difference =
                outputs.iter().zip(expected).map(|(own, expected)| (own - *expected).abs()).fold(0.0, f32::max);
            println!(
                "{} ({preset}) on {device}: outputs within {difference:.1e} of cpu's; took a step from a loss of {loss:.5}",
                N::NAME
            );
            assert!(
                difference < 1e-3
                    && outputs.iter().all(|output| output.is_finite())
                    && (loss - *expected_loss).abs() < 1e-3 * loss.max(1.0)
            );
            assert!(std::fs::read(folder.path().join(super::run::LAST)).unwrap() != before.bytes);
        }
    }
}

fn check_on_images<N: Trainable<Module = ConvNet>>() {
    check::<N>(N::PRESETS.len(), |network, inputs| network.run(inputs, |input| input.0.clone()).concat());
}

#[test]
fn every_network_agrees_and_trains_on_every_device() {
    check_on_images::<Cornerdet>();
    check_on_images::<Rejector>();
    check_on_images::<Recog>();
    check::<Foot>(1, |network, inputs| {
        let answers =
            network.find(&Vec::from_iter(inputs.iter().map(|input| (input.0.clone(), Crop::filling(1, false)))));
        answers.as_flattened().iter().map(|own| own.confidence as f32).collect()
    });
    let cloud: Vec<Point> = MarkerSet::built_in()[0].markers.iter().map(|marker| marker.place.into()).collect();
    check::<MarkerLabel>(1, |network, _| network.label(&[(&cloud, false)], &[0, 1, 2]).concat().concat());
    check::<MarkerPose>(1, |network, _| {
        network.estimate(&[&cloud], &[])[0]
            .joints
            .iter()
            .flat_map(|joint| <[f32; 3]>::from(joint.cast::<f32>()))
            .collect()
    });
    let (window, _) = lift::example(&Repertoire::of_clips(Vec::new()), false, 1.0, &mut Random::new("", &[0]));
    check::<Lift>(1, |network, _| {
        network.lift(&window).unwrap().joints.iter().flat_map(|joint| <[f32; 3]>::from(joint.cast::<f32>())).collect()
    });
}
