//! What drawing a figure gives.

pub struct Drawn {
    /// Of its files, in the order of its endings.
    pub contents: Vec<String>,
    /// Its main numbers, in words.
    pub findings: Vec<String>,
}
