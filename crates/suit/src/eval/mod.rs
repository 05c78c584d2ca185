pub mod corners;
pub mod crops;
pub mod examples;
pub mod reader;
pub mod tesseract;
