//! Lets a trained markers-to-pose HRNet go on as markers+pose, with the heatmaps that it gave.

use std::collections::VecDeque;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::Tensor;

use embercap_nn::{Initialiser, Model, Network};

use super::{MarkerPose, Regressor, Variant};

/// The shapes that a module's tensors are to have, in their order.
#[derive(Default)]
struct Widening {
    shapes: VecDeque<Vec<usize>>,
    /// Whether new outputs go before the old ones. New inputs always go after.
    outputs_go_first: bool,
}

impl ModuleVisitor for Widening {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.shapes.push_back(param.val().dims().into());
    }
}

impl ModuleMapper for Widening {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let (wanted, old) = (self.shapes.pop_front().unwrap_or_default(), param.val().without_autodiff());
        let mut shape = old.dims();
        let Some(axis) = wanted.iter().zip(shape).position(|(wanted, own)| *wanted > own) else { return param };
        shape[axis] = wanted[axis] - shape[axis];
        let zeros = Tensor::zeros(shape, &old.device());
        Param::from_tensor(Tensor::cat(
            if axis == 0 && self.outputs_go_first { vec![zeros, old] } else { vec![old, zeros] },
            axis,
        ))
    }
}

/// With zeros, to the shapes of a module that has the same layers.
fn widened<M: Module>(module: &M, like: &M, outputs_go_first: bool) -> M {
    let mut widening = Widening { outputs_go_first, ..Widening::default() };
    like.visit(&mut widening);
    module.clone().map(&mut widening)
}

impl MarkerPose {
    /// The markers' depths are lost, since the second super-stage must now give them.
    pub(super) fn widen(&self, model: &Model<Self>) -> Option<Regressor> {
        let earlier = model.architecture();
        let old = model.module();
        let is_alike = (&self.marker_sets, self.decoder, &self.backbone)
            == (&earlier.marker_sets, earlier.decoder, &earlier.backbone);
        if !is_alike
            || self.rendering.channels() != earlier.rendering.channels()
            || !self.backbone.is_hrnet()
            || (earlier.variant, self.variant) != (Variant::MarkersToPose, Variant::MarkersAndPose)
        {
            return None;
        }
        let like = self.build(&mut Initialiser::new(old.stem.device(), 0)).ok()?;
        Some(Regressor {
            stem: old.stem.clone(),
            super_stages: Vec::from_iter(
                (0..2).map(|index| widened(&old.super_stages[index], &like.super_stages[index], index == 1)),
            ),
            depth_heads: Vec::from_iter(
                old.depth_heads.last().zip(like.depth_heads.last()).map(|(old, like)| widened(old, like, true)),
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::nets::marker_pose::MarkerPoseModel;
    use embercap_core::Device;
    use embercap_core::scene::Point;
    use embercap_nn::Checkpoint;

    use super::*;

    #[test]
    fn a_widened_network_gives_the_joints_that_it_gave() {
        let shipped: MarkerPose = Checkpoint::read_or_shipped::<MarkerPose>(None).unwrap().architecture().unwrap();
        let [before, after] =
            [Variant::MarkersToPose, Variant::MarkersAndPose].map(|variant| MarkerPose { variant, ..shipped.clone() });
        let before = Model::new(before, Device::Cpu, 3).unwrap();
        let file = before.to_checkpoint().unwrap();
        let after = Model::inheriting(after, &file, Device::Cpu).unwrap();
        let cloud =
            Vec::from_iter((0..40).map(f64::from).map(|own| Point::new(0.3 * own.sin(), 0.2 * own.cos(), own / 24.0)));
        let [before, after] = [before, after].map(|network| network.estimate(&[&cloud], &[0]).remove(0).joints);
        assert!((before[0] - before[1]).norm() > 1e-3 && before.iter().zip(&after).all(|(a, b)| (a - b).norm() < 1e-5));
    }
}
