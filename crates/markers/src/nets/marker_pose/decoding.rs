//! From heatmaps to places in the cube (Chatzitofis et al. 2021, section 4.2).

use burn::tensor::Tensor;
use burn::tensor::activation::{log_softmax, softmax};
use serde::{Deserialize, Serialize};

use embercap_nn::ops::tensor;

use super::splats::axes;

/// The planes of the volume that integral regression takes its mean over.
const PLANES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Decoder {
    /// The centre of mass after a softmax, and for depth the mean before it (zMean).
    Com3d,
    /// The centre of mass of a volume (Sun et al. 2018).
    Integral,
    /// The centre of mass, and the depth that a second map has there.
    DepthMap,
}

/// How the views' places become one.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fusion {
    #[default]
    Mean,
    /// A view counts the more, the smaller the area that its heatmap is spread over.
    Confidence,
}

/// Both by image and keypoint.
pub struct Decoded {
    /// Right, down and depth, from 0 to 1.
    pub places: Tensor<3>,
    /// The logarithm of each pixel's probability.
    pub log_heat: Tensor<3>,
}

/// The centres of `count` cells from 0 to 1.
pub fn centres(count: usize) -> impl Iterator<Item = f32> + Clone {
    (0..count).map(move |cell| (cell as f32 + 0.5) / count as f32)
}

impl Decoder {
    /// The heatmaps of each keypoint.
    pub fn planes(self) -> usize {
        if self == Self::Integral { PLANES } else { 1 }
    }

    /// `depths` are for [`Self::DepthMap`].
    pub fn decode(self, heatmaps: Tensor<4>, depths: Option<Tensor<4>>) -> Decoded {
        let ([images, channels, side, _], device) = (heatmaps.dims(), heatmaps.device());
        let (count, area) = (channels / self.planes(), side * side);
        let logits = heatmaps.reshape([images, count, self.planes() * area]);
        let mut log_heat = log_softmax(logits.clone(), 2);
        let mut heat = log_heat.clone().exp();
        let depth = match (self, depths) {
            (Self::Integral, _) => {
                let volume = heat.reshape([images, count, PLANES, area]);
                heat = volume.clone().sum_dim(2).reshape([images, count, area]);
                log_heat = (heat.clone() + 1e-12).log();
                (volume.sum_dim(3).reshape([images, count, PLANES])
                    * tensor(centres(PLANES).collect(), [1, 1, PLANES], &device))
                .sum_dim(2)
            }
            (_, Some(depths)) => (heat.clone() * depths.reshape([images, count, area])).sum_dim(2) * 0.25 + 0.5,
            (_, None) => logits.mean_dim(2),
        };
        let grid = centres(side).flat_map(|y| centres(side).flat_map(move |x| [x, y]));
        let across = heat.reshape([images * count, area]).matmul(tensor(grid.collect(), [area, 2], &device));
        Decoded { places: Tensor::cat(vec![across.reshape([images, count, 2]), depth], 2), log_heat }
    }
}

/// The place in the cube that each `group` of images in a row gives. `views` has the view of each image.
pub fn fuse(Decoded { places, log_heat }: Decoded, views: &[usize], group: usize, fusion: Fusion) -> Tensor<3> {
    let (mut turns, [images, count, _], device) = (vec![0.0; 9 * views.len()], places.dims(), places.device());
    for (turn, &view) in turns.chunks_mut(9).zip(views) {
        axes(view)
            .into_iter()
            .enumerate()
            .for_each(|(own, (axis, is_reversed))| turn[3 * own + axis] = if is_reversed { -1.0 } else { 1.0 });
    }
    let in_cube = (places - 0.5).matmul(tensor(turns, [images, 3, 3], &device)) + 0.5;
    let by_view = in_cube.reshape([images / group, group, count, 3]);
    let fused = if fusion == Fusion::Mean || group == 1 {
        by_view.mean_dim(1)
    } else {
        // The entropy is the logarithm of that area, whose square divides the weight.
        let sharpness = (log_heat.clone().exp() * log_heat).sum_dim(2).detach() * 2.0;
        (by_view * softmax(sharpness.reshape([images / group, group, count, 1]), 1)).sum_dim(1)
    };
    fused.reshape([images / group, count, 3])
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use nalgebra::Vector3;

    use embercap_nn::ops::to_vec;

    use super::*;
    use crate::nets::marker_pose::splats::in_view;

    /// A sharp peak in the second column of the third of four rows of one plane.
    fn peak(decoder: Decoder, plane: usize) -> Tensor<4> {
        let values = (0..16 * decoder.planes()).map(|index| if index == 16 * plane + 9 { 30.4 } else { -1.6 });
        tensor(values.collect(), [1, decoder.planes(), 4, 4], &Device::flex())
    }

    #[test]
    fn each_decoder_finds_a_peak_and_its_own_depth() {
        let cases = [
            (Decoder::Com3d, peak(Decoder::Com3d, 0), None, 0.4),
            (Decoder::Integral, peak(Decoder::Integral, 3), None, 3.5 / 16.0),
            (Decoder::DepthMap, peak(Decoder::DepthMap, 0), Some(peak(Decoder::DepthMap, 0) / 30.4), 0.75),
        ];
        for (decoder, heatmaps, depths, depth) in cases {
            let place = to_vec(decoder.decode(heatmaps, depths).places);
            assert!(
                place.iter().zip([0.375, 0.625, depth]).all(|(own, right)| (own - right).abs() < 1e-4),
                "{place:?}"
            );
        }
    }

    #[test]
    fn fusion_undoes_every_view() {
        let (place, device) = (Vector3::new(0.2, 0.7, 0.9), Device::flex());
        let seen = (0..4).flat_map(|view| <[f32; 3]>::from(in_view(view, &place).cast::<f32>()));
        let views =
            Decoded { places: tensor(seen.collect(), [4, 1, 3], &device), log_heat: Tensor::zeros([4, 1, 1], &device) };
        let fused = to_vec(fuse(views, &[0, 1, 2, 3], 4, Fusion::Mean));
        assert!((Vector3::from_vec(fused).cast::<f64>() - place).norm() < 1e-6);
    }

    #[test]
    fn a_sharp_view_outweighs_a_vague_one() {
        let fused = |fusion| {
            let heatmaps = Tensor::cat(vec![peak(Decoder::Com3d, 0), peak(Decoder::Com3d, 0) * 0.0], 0);
            to_vec(fuse(Decoder::Com3d.decode(heatmaps, None), &[0, 0], 2, fusion))[0]
        };
        assert!((fused(Fusion::Mean) - 0.4375).abs() < 1e-4 && (fused(Fusion::Confidence) - 0.375).abs() < 0.01);
    }
}
