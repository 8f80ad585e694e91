//! Flags that may be missing, in a chain of builder methods.

/// Passes a flag's value to a builder's method, if the flag was given.
pub trait WithFlag: Sized {
    fn with<T>(self, value: Option<T>, set: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => set(self, value),
            None => self,
        }
    }
}

impl<Builder> WithFlag for Builder {}
