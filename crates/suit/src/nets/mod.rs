pub mod annotated;
pub mod cornerdet;
pub mod data;
pub mod recog;
pub mod rejector;

/// Lists the networks, for the commands.
pub fn entries() -> Vec<Box<dyn embercap_nn::NetworkEntry>> {
    vec![
        embercap_nn::entry::<cornerdet::Cornerdet>(),
        embercap_nn::entry::<rejector::Rejector>(),
        embercap_nn::entry::<recog::Recog>(),
    ]
}
