//! Runs the three networks on batches of small square images.

use rayon::prelude::*;

use embercap_core::vision::GrayImage;
use embercap_nn::convnet::ConvNet;
use embercap_nn::{Engine, Model, Network, Predict, RawForward};

/// Runs the layers on images of a `side` whose pixels are laid end to end, and returns the outputs
/// in the same way.
pub fn forward_pixels(
    module: &ConvNet,
    pixels: Vec<f32>,
    side: usize,
    engine: &Engine,
) -> Vec<f32> {
    module
        .forward_maps(engine.maps(pixels, 1, side), None)
        .into_vec()
}

/// Runs a network's layers on encoded images, and returns their outputs end to end.
pub fn forward_images<N: RawForward>(
    network: &N,
    module: &N::Module,
    images: &[GrayImage],
    engine: &Engine,
) -> Vec<f32> {
    let pixels: Vec<&[f32]> = images.iter().map(GrayImage::pixels).collect();
    network.forward_raw(module, pixels.concat(), engine)
}

/// Makes an image of each item of a batch. Only the large batches of Burn's devices are shared
/// among threads.
pub fn map_batch<N: Network, T: Sync>(
    batch: &[T],
    to_image: impl Fn(&T) -> GrayImage + Sync,
) -> Vec<GrayImage> {
    batch
        .par_iter()
        .with_min_len(N::INFERENCE_BATCH)
        .map(&to_image)
        .collect()
}

/// Like [`Model::predict`], but makes the inputs a batch at a time, so that they stay in the cache.
pub fn predict_lazily<N: Predict<Input = GrayImage>, T: Sync>(
    model: &Model<N>,
    items: &[T],
    to_input: impl Fn(&T) -> GrayImage + Sync,
) -> Vec<N::Output> {
    model.map_batches(items, |batch| {
        let inputs = map_batch::<N, T>(batch, &to_input);
        model
            .architecture()
            .predict(model.module(), &inputs, model.engine())
    })
}
