//! Lets a trained markers-to-pose HRNet go on as markers+pose, with the heatmaps that it gave.

use std::collections::VecDeque;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::Tensor;

use embercap_nn::{Initialiser, Model, Network};

use super::{MarkerPose, MarkerPoseNet, Variant};

/// Where a layer's new outputs go, beside the old ones. New inputs always go last.
#[derive(Clone, Copy, PartialEq)]
enum NewOutputs {
    First,
    Last,
}

/// Collects the shapes of one module's tensors, and then pads another's to them.
struct ZeroPadding {
    shapes: VecDeque<Vec<usize>>,
    new_outputs: NewOutputs,
}

impl ModuleVisitor for ZeroPadding {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.shapes.push_back(param.val().dims().into());
    }
}

impl ModuleMapper for ZeroPadding {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let new_shape = self.shapes.pop_front().unwrap_or_default();
        let old = param.val().without_autodiff();
        let Some(axis) = new_shape
            .iter()
            .zip(old.dims())
            .position(|(&new_size, old_size)| new_size > old_size)
        else {
            return param;
        };

        let mut padding_shape = old.dims();
        padding_shape[axis] = new_shape[axis] - padding_shape[axis];
        let zeros = Tensor::zeros(padding_shape, &old.device());
        let zeros_go_first = axis == 0 && self.new_outputs == NewOutputs::First;
        let parts = if zeros_go_first {
            vec![zeros, old]
        } else {
            vec![old, zeros]
        };
        Param::from_tensor(Tensor::cat(parts, axis))
    }
}

/// Pads a module's tensors with zeros, to the shapes of a `template` that has the same layers.
fn pad_like<M: Module>(module: &M, template: &M, new_outputs: NewOutputs) -> M {
    let mut padding = ZeroPadding {
        shapes: VecDeque::new(),
        new_outputs,
    };
    template.visit(&mut padding);
    module.clone().map(&mut padding)
}

impl MarkerPose {
    /// Returns an earlier model's weights in this network's shapes, if it is a wider form of that
    /// one. The markers' depths are lost, since the second super-stage must now give them.
    pub(super) fn widen(&self, earlier: &Model<Self>) -> Option<MarkerPoseNet> {
        if !self.is_wider_form_of(earlier.architecture()) {
            return None;
        }
        let old = earlier.module();
        let template = self
            .build(&mut Initialiser::new(earlier.engine().device(), 0))
            .ok()?;

        // The markers come before the joints.
        let super_stages = vec![
            pad_like(
                &old.super_stages[0],
                &template.super_stages[0],
                NewOutputs::Last,
            ),
            pad_like(
                &old.super_stages[1],
                &template.super_stages[1],
                NewOutputs::First,
            ),
        ];
        let mut depth_heads = Vec::new();
        if let (Some(old_head), Some(template_head)) =
            (old.depth_heads.last(), template.depth_heads.last())
        {
            depth_heads.push(pad_like(old_head, template_head, NewOutputs::First));
        }
        Some(MarkerPoseNet {
            stem: old.stem.clone(),
            super_stages,
            depth_heads,
        })
    }

    fn is_wider_form_of(&self, earlier: &Self) -> bool {
        earlier.variant == Variant::MarkersToPose
            && self.variant == Variant::MarkersAndPose
            && self.marker_sets == earlier.marker_sets
            && self.decoder == earlier.decoder
            && self.backbone == earlier.backbone
            && self.backbone.is_hrnet()
            && self.rendering.channels() == earlier.rendering.channels()
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::Device;
    use embercap_core::scene::Point;
    use embercap_nn::Checkpoint;

    use super::*;

    #[test]
    fn a_widened_network_gives_the_joints_that_it_gave() {
        let shipped: MarkerPose = Checkpoint::shipped::<MarkerPose>()
            .unwrap()
            .architecture()
            .unwrap();
        let with_variant = |variant| MarkerPose {
            variant,
            ..shipped.clone()
        };
        let narrow = Model::new(with_variant(Variant::MarkersToPose), Device::Cpu, 3).unwrap();
        let checkpoint = narrow.to_checkpoint().unwrap();
        let wide = Model::inheriting(
            with_variant(Variant::MarkersAndPose),
            &checkpoint,
            Device::Cpu,
        )
        .unwrap();

        let on_helix = |angle: f64| Point::new(0.3 * angle.sin(), 0.2 * angle.cos(), angle / 24.0);
        let clouds = [(0..40).map(f64::from).map(on_helix).collect()];
        let before = narrow.predict(&clouds).remove(0).joints;
        let after = wide.predict(&clouds).remove(0).joints;
        assert!((before[0] - before[1]).norm() > 1e-3);
        assert!(
            before
                .iter()
                .zip(&after)
                .all(|(before, after)| (before - after).norm() < 1e-5)
        );
    }
}
