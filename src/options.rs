//! The choices of an estimator.

use crate::choices::choices;

choices!(
    /// What is done about noise that the amplifiers share. The default is [`Auto`](Self::Auto).
    #[derive(Default)]
    Correction, "correction", {
        /// Cleans each block of rows of tracks, glitches, wild amplifiers, fixed patterns, drifts,
        /// lines, shared noise and columns with other charge, with nothing to tune. The error comes from the scatter
        /// between rows. This is the default. A later release may clean better, and so give other digits.
        #[default]
        Auto = "auto",
        /// Nothing: the paper's plain estimator, with the error that Σ gives.
        None = "none",
        /// The paper's correction, Eq. (41): each pair's covariance at the opposite lag is subtracted. It
        /// removes stationary noise that reaches all amplifiers in the same phase, and costs √2
        /// or more in error.
        NoisePhase = "noise-phase",
        /// One step of [`Auto`](Self::Auto) alone: from each amplifier is subtracted what the others
        /// show at the same instant. The error comes from the scatter between rows.
        Decorrelate = "decorrelate",
    }
);

choices!(
    /// How the pairs are combined. The default is [`Optimal`](Self::Optimal).
    #[derive(Default)]
    Weighting, "weights", {
        /// The least variance under the pixel model, whose noise and charge come from the frame:
        /// Eq. (36). This is the default.
        #[default]
        Optimal = "optimal",
        /// `1/(N_c·D_u)`: Eq. (26).
        Simple = "simple",
        /// The least variance under the Σ that the scatter between rows shows, for noise that the
        /// model lacks. The fit needs about four rows for each pair; with fewer, optimal weights
        /// are used and a warning says so. Either way the error comes from that scatter.
        ///
        /// That Σ̂ has f degrees of freedom: the rows, less one for each block. Weights that are fitted to it follow
        /// its fluctuations. With `g = f − N_c + 1`, Wishart's distribution says that `1/(DᵀΣ̂⁻¹D)` is on average
        /// `g/f` of the least variance, while the fitted weights really have `(f−1)/(g−1)` of it. Pulls also follow
        /// Student's t. So the variance that is reported is `1/(DᵀΣ̂⁻¹D) · f/g · (f−1)/(g−1) · g/(g−2)`.
        Empirical = "empirical",
    }
);
