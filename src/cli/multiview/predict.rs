//! `predict foot`.

use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::predict::{PredictFlags, print_predictions};
use crate::multiview::nets::{Foot, LegOptions, predict_foot};
use crate::nn::{Model, Recipe};
use crate::{Pixel, Result};

#[derive(clap::Args)]
struct PredictFoot {
    #[command(flatten)]
    common: PredictFlags,
    /// The ankle in the image [default: the image is a square crop with the shin pointing up]
    #[arg(long, value_name = "X,Y", value_parser = pixel, requires = "knee", allow_hyphen_values = true)]
    ankle: Option<Pixel>,
    /// The knee in the image
    #[arg(long, value_name = "X,Y", value_parser = pixel, requires = "ankle", allow_hyphen_values = true)]
    knee: Option<Pixel>,
    /// The foot is a left one
    #[arg(long)]
    left: bool,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<PredictFoot>("predict foot")
        .about(Foot::SUMMARY)
        .help("files", "Images of a foot")
        .example("photo.png --ankle 410,1075 --knee 395,880 --left")
}

fn pixel(text: &str) -> Result<Pixel, &'static str> {
    let coordinate = |text: &str| {
        text.trim()
            .parse()
            .ok()
            .filter(|number: &f64| number.abs() < 1e6)
    };
    let pixel = text
        .split_once(',')
        .and_then(|(x, y)| Some(Pixel::new(coordinate(x)?, coordinate(y)?)));
    pixel.ok_or("it must be two numbers, such as 410,1075")
}

impl PredictFoot {
    fn leg(&self) -> LegOptions {
        let mut leg = LegOptions::default();
        leg.ankle_and_knee = self.ankle.zip(self.knee).map(Into::into);
        leg.is_left = self.left;
        leg
    }
}

impl Command for PredictFoot {
    fn run(&self, context: &Context) -> Result<()> {
        let model = Model::load_or_pretrained(self.common.checkpoint.as_deref(), context.device)?;
        let leg = self.leg();
        print_predictions(&self.common.files, |file| predict_foot(&model, file, &leg))
    }

    fn validate(&self) -> Result<()> {
        self.leg().validate()
    }
}
