pub mod foot;
