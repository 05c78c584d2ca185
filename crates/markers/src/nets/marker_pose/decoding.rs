//! From heatmaps to positions in the cube (Chatzitofis et al. 2021, section 4.2).

use burn::tensor::Tensor;
use burn::tensor::activation::{log_softmax, softmax};
use serde::{Deserialize, Serialize};

use embercap_nn::ops::tensor;

use super::rendering::view_axes;

/// The planes of the volume that integral regression takes its mean over.
const DEPTH_PLANES: usize = 16;

/// How a keypoint's position in a view follows from its heatmaps.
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

/// How the views' positions become one.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fusion {
    #[default]
    Mean,
    /// A view counts the more, the smaller the area that its heatmap is spread over.
    Confidence,
}

/// Tensors by image and keypoint.
pub struct DecodedKeypoints {
    /// Right, down and depth, from 0 to 1.
    pub positions: Tensor<3>,
    /// The logarithm of each pixel's probability.
    pub log_heatmaps: Tensor<3>,
}

/// Returns the centres of `count` cells from 0 to 1.
pub fn cell_centres(count: usize) -> impl Iterator<Item = f32> + Clone {
    (0..count).map(move |cell| (cell as f32 + 0.5) / count as f32)
}

impl Decoder {
    /// Returns the number of heatmaps of each keypoint.
    pub fn planes(self) -> usize {
        if self == Self::Integral {
            DEPTH_PLANES
        } else {
            1
        }
    }

    /// Decodes the `logits` of heatmaps. Only [`Self::DepthMap`] has `depth_maps`.
    pub fn decode(self, logits: Tensor<4>, depth_maps: Option<Tensor<4>>) -> DecodedKeypoints {
        let [images, channels, side, _] = logits.dims();
        let device = logits.device();
        let keypoints = channels / self.planes();
        let area = side * side;

        let logits = logits.reshape([images, keypoints, self.planes() * area]);
        let mut log_heatmaps = log_softmax(logits.clone(), 2);
        let mut heatmaps = log_heatmaps.clone().exp();
        let depths = if self == Self::Integral {
            let volume = heatmaps.reshape([images, keypoints, DEPTH_PLANES, area]);
            heatmaps = volume.clone().sum_dim(2).reshape([images, keypoints, area]);
            log_heatmaps = (heatmaps.clone() + 1e-12).log();

            let by_plane = volume.sum_dim(3).reshape([images, keypoints, DEPTH_PLANES]);
            let plane_depths = tensor(
                cell_centres(DEPTH_PLANES).collect(),
                [1, 1, DEPTH_PLANES],
                &device,
            );
            (by_plane * plane_depths).sum_dim(2)
        } else if let Some(depth_maps) = depth_maps {
            (heatmaps.clone() * depth_maps.reshape([images, keypoints, area])).sum_dim(2) * 0.25
                + 0.5
        } else {
            logits.mean_dim(2)
        };

        let grid = cell_centres(side).flat_map(|y| cell_centres(side).flat_map(move |x| [x, y]));
        let centres = heatmaps.reshape([images * keypoints, area]).matmul(tensor(
            grid.collect(),
            [area, 2],
            &device,
        ));
        let positions = Tensor::cat(vec![centres.reshape([images, keypoints, 2]), depths], 2);
        DecodedKeypoints {
            positions,
            log_heatmaps,
        }
    }
}

impl Fusion {
    /// Returns each cloud's positions in its cube. `views` has the view of each image, and a
    /// cloud's images follow each other.
    pub fn fuse(
        self,
        decoded: DecodedKeypoints,
        views: &[usize],
        views_per_cloud: usize,
    ) -> Tensor<3> {
        let DecodedKeypoints {
            positions,
            log_heatmaps,
        } = decoded;
        let [images, keypoints, _] = positions.dims();
        let clouds = images / views_per_cloud;
        let device = positions.device();

        let rotations = views.iter().flat_map(|&view| view_rotation(view)).collect();
        let in_cube = (positions - 0.5).matmul(tensor(rotations, [images, 3, 3], &device)) + 0.5;
        let by_view = in_cube.reshape([clouds, views_per_cloud, keypoints, 3]);

        let fused = if self == Self::Mean || views_per_cloud == 1 {
            by_view.mean_dim(1)
        } else {
            // The entropy is the logarithm of a heatmap's area, whose square divides the weight.
            let log_weights = (log_heatmaps.clone().exp() * log_heatmaps)
                .sum_dim(2)
                .detach()
                * 2.0;
            let weights = softmax(
                log_weights.reshape([clouds, views_per_cloud, keypoints, 1]),
                1,
            );
            (by_view * weights).sum_dim(1)
        };
        fused.reshape([clouds, keypoints, 3])
    }
}

/// Returns the matrix whose rows are a view's axes in the cube.
fn view_rotation(view: usize) -> [f32; 9] {
    let mut matrix = [0.0; 9];
    for (row, axis) in view_axes(view).into_iter().enumerate() {
        matrix[3 * row + axis.cube_axis] = if axis.is_reversed { -1.0 } else { 1.0 };
    }
    matrix
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use nalgebra::Vector3;

    use embercap_nn::ops::to_vec;

    use super::*;
    use crate::nets::marker_pose::rendering::to_view;

    /// Returns a sharp peak in the second column of the third of four rows of one plane.
    fn peak(decoder: Decoder, plane: usize) -> Tensor<4> {
        let logits = (0..16 * decoder.planes())
            .map(|index| if index == 16 * plane + 9 { 30.4 } else { -1.6 });
        tensor(
            logits.collect(),
            [1, decoder.planes(), 4, 4],
            &Device::flex(),
        )
    }

    fn assert_finds_peak(
        decoder: Decoder,
        plane: usize,
        depth_maps: Option<Tensor<4>>,
        depth: f32,
    ) {
        let position = to_vec(decoder.decode(peak(decoder, plane), depth_maps).positions);
        for (found, expected) in position.iter().zip([0.375, 0.625, depth]) {
            assert!((found - expected).abs() < 1e-4, "{position:?}");
        }
    }

    #[test]
    fn each_decoder_finds_a_peak_and_its_depth() {
        assert_finds_peak(Decoder::Com3d, 0, None, 0.4);
        assert_finds_peak(Decoder::Integral, 3, None, 3.5 / 16.0);
        assert_finds_peak(
            Decoder::DepthMap,
            0,
            Some(peak(Decoder::DepthMap, 0) / 30.4),
            0.75,
        );
    }

    #[test]
    fn fusion_undoes_every_view() {
        let device = Device::flex();
        let position = Vector3::new(0.2, 0.7, 0.9);
        let in_views =
            (0..4).flat_map(|view| <[f32; 3]>::from(to_view(view, &position).cast::<f32>()));
        let decoded = DecodedKeypoints {
            positions: tensor(in_views.collect(), [4, 1, 3], &device),
            log_heatmaps: Tensor::zeros([4, 1, 1], &device),
        };

        let fused = to_vec(Fusion::Mean.fuse(decoded, &[0, 1, 2, 3], 4));
        assert!((Vector3::from_vec(fused).cast::<f64>() - position).norm() < 1e-6);
    }

    #[test]
    fn a_sharp_view_outweighs_a_vague_one() {
        let fused_x = |fusion: Fusion| {
            let logits = Tensor::cat(
                vec![peak(Decoder::Com3d, 0), peak(Decoder::Com3d, 0) * 0.0],
                0,
            );
            to_vec(fusion.fuse(Decoder::Com3d.decode(logits, None), &[0, 0], 2))[0]
        };
        assert!((fused_x(Fusion::Mean) - 0.4375).abs() < 1e-4);
        assert!((fused_x(Fusion::Confidence) - 0.375).abs() < 0.01);
    }
}
