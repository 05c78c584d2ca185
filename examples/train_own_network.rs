//! Trains a plain Burn network to find the centre of a marker in a small, noisy image.
//!
//! `cargo run --release --example train_own_network -- runs/centre`

use embercap::nn::burn::nn::{Linear, LinearConfig};
use embercap::nn::burn::tensor::activation::relu;
use embercap::nn::burn::{self, config::Config, module::Module};
use embercap::nn::ops::tensor;
use embercap::nn::{Dataset, Initialiser, Loss, Mode, Model, Network, Random};
use embercap::nn::{TrainOptions, Trainer};
use embercap::{Device, Error, Event, Result};

/// The side of an image, in pixels.
const SIDE: usize = 8;

/// An image with the right answer: the marker's offset from the middle, in pixels.
struct Sample {
    pixels: Vec<f32>,
    centre: [f32; 2],
}

/// The architecture, which a checkpoint stores beside the weights.
#[derive(Config, Debug, PartialEq)]
struct CentreNet {
    width: usize,
}

/// The weights: any Burn module.
#[derive(Module, Debug)]
struct Layers {
    hidden: Linear,
    output: Linear,
}

impl Network for CentreNet {
    const NAME: &str = "centre";
    type Module = Layers;
    type Sample = Sample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Layers> {
        let device = initialiser.device();
        let hidden = LinearConfig::new(SIDE * SIDE, self.width).init(device);
        let output = LinearConfig::new(self.width, 2).init(device);
        Ok(Layers { hidden, output })
    }

    fn loss(&self, layers: &Layers, batch: &[Sample], mode: &mut Mode) -> Loss {
        let pixels = batch.iter().flat_map(|sample| sample.pixels.clone());
        let centres = batch.iter().flat_map(|sample| sample.centre);
        let images = tensor(pixels.collect(), [batch.len(), SIDE * SIDE], mode.device());
        let truth = tensor(centres.collect(), [batch.len(), 2], mode.device());

        let predicted = layers.output.forward(relu(layers.hidden.forward(images)));
        let squared_errors = (predicted - truth).square().sum_dim(1);
        let error_px: f32 = squared_errors.clone().sqrt().mean().into_scalar();
        Loss::new(squared_errors.mean()).with_metric("error_px", error_px.into())
    }
}

/// Draws a blurred dot. It takes all its random numbers from `random`, so a run can be repeated.
fn draw_sample(random: &mut Random) -> Sample {
    let centre = [random.symmetric(2.0), random.symmetric(2.0)];
    let middle = (SIDE - 1) as f32 / 2.0;
    let mut pixels = Vec::new();
    for y in 0..SIDE {
        for x in 0..SIDE {
            let distance = (x as f32 - middle - centre[0]).hypot(y as f32 - middle - centre[1]);
            pixels.push((-0.5 * distance * distance).exp() + random.normal(0.03));
        }
    }
    Sample { pixels, centre }
}

fn print_note(event: Event<'_>) {
    if let Event::Note(note) = event {
        println!("{note}");
    }
}

fn main() -> Result<()> {
    let Some(out) = std::env::args_os().nth(1) else {
        return Err(Error::new("usage: train_own_network OUT_FOLDER"));
    };

    // This dataset is endless, and gives other samples for training, validation and testing.
    // For samples of your own there are `Dataset::from_vec` and `Dataset::from_indexed`.
    let data = Dataset::from_fn(draw_sample);
    let model = Model::new(CentreNet { width: 32 }, Device::Cpu, 1)?;
    let before = model.evaluate(&data, 1000)?.metrics["error_px"];

    let mut options = TrainOptions::default();
    options.steps = 600;
    options.learning_rate = 0.01;
    let run = Trainer::new(model, options).fit(&data, &data, &out, &print_note)?;

    let after = run.model.evaluate(&data, 1000)?.metrics["error_px"];
    println!("mean error: {before:.2} px before training, {after:.2} px after");
    println!("the checkpoints and a report are in {}", out.display());
    if after > 0.2 {
        return Err(Error::new("the network has not learnt"));
    }
    Ok(())
}
