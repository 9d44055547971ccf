//! Blocks that are encoded once, for many functions.
//!
//! A *share* is the encoded and masked form of the blocks that one worker holds. A *round* has the
//! workers apply a function to their shares, and decodes the results. Keeping the shares with the
//! workers saves encoding and sending them for each round.

use std::time::Instant;

use ndarray::{Array3, ArrayView3};

use super::approximation::Approximation;
use super::collect::Attempt;
use super::eval::{job_for_blocks, unstack_blocks};
use super::master::Engine;
use super::output::{ArrayLabel, Output};
use super::placement::Retention;
use super::report::Report;
use super::session::{RoundRequest, Session};
use super::setup::Setup;
use crate::error::{Error, Result};
use crate::function::Function;
use crate::input::Float;
use crate::layout::Decode;

/// Blocks whose shares are with the workers, ready for many rounds.
///
/// ```
/// use apcc::{Engine, Function};
/// use ndarray::Array3;
///
/// let engine = Engine::builder().build()?;
/// let blocks = Array3::from_elem((6, 3, 3), 2.0);
/// let x = Function::block();
/// let mut shared = engine.share(blocks.view(), &x.gram())?;
/// assert_eq!(shared.eval(&x.gram())?.0[(0, 0, 0)], 12.0);
/// assert_eq!(shared.eval(&x.polynomial(&[1.0, 0.0, 0.5]))?.0[(5, 2, 2)], 3.0);
/// # Ok::<(), apcc::Error>(())
/// ```
pub struct Shared<'a> {
    session: Session<'a>,
    /// How errors name the results.
    label: ArrayLabel,
}

impl std::fmt::Debug for Shared<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Shared")
            .field("coding", &self.session.setup.layout.coding)
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// Encodes the blocks once, and leaves the shares with the workers.
    ///
    /// The arithmetic, the device and the sets (the blocks that are encoded together) are chosen for
    /// `function`. Other functions can follow: any, if this one is decoded approximately, and else
    /// polynomials of a degree that the workers suffice for. If one needs more primes, only those are
    /// encoded. Each block has a single scale, since a finer one would suit only some functions.
    pub fn share<'a, T: Float>(
        &self,
        blocks: ArrayView3<'a, T>,
        function: &Function,
    ) -> Result<Shared<'a>> {
        let (job, label) = job_for_blocks(&blocks, function)?;
        let settings = Approximation::new(self, &job, &blocks).settings;
        let setup = Setup::for_arrays(self, &job, &settings, Retention::ManyFunctions, &[blocks])?;
        let mut session = Session::new(setup);
        session.hand_out()?;
        Ok(Shared { session, label })
    }
}

impl Shared<'_> {
    /// Lays the same shares out for another function.
    fn switch_to(&mut self, function: &Function) -> Result<()> {
        let setup = &self.session.setup;
        if setup.layout.is_scaled() && function.degree().is_none() {
            let remedy =
                "these blocks were shared for polynomials; share them again, for this function";
            return Err(Error::setting("function", "no polynomial", remedy));
        }
        self.session.setup = setup.with_function(function, self.session.kept_groups())?;
        Ok(())
    }

    /// Returns the function of each block, computed on the shares that the workers hold.
    pub fn eval(&mut self, function: &Function) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let engine = self.session.setup.engine.clone();
        self.switch_to(function)?;
        let outcome = Approximation::on_kept_shares(&engine)
            .improve(|_, attempt| Output::run(&mut self.session, function, attempt, self.label));
        unstack_blocks(outcome?, self.label, began)
    }

    /// Runs one approximate round, and improves its answer for as long as `more` asks.
    ///
    /// The first answer is from the results that the engine waits for. `more` sees each answer,
    /// and returns the number of results for each set to wait for next, or `None` to end the round
    /// with that answer. Nothing is computed twice, and nothing is cancelled before the end.
    pub fn refine(
        &mut self,
        function: &Function,
        mut more: impl FnMut(ArrayView3<f64>, &Report) -> Option<usize>,
    ) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let Decode::Approximate { mut results, .. } = self.session.setup.layout.coding.decode
        else {
            let remedy = "an exact decode can't be refined; have the engine wait for some results, in floats";
            return Err(Error::setting("wait", "none", remedy));
        };
        self.switch_to(function)?;
        self.session.hand_out()?;
        let earlier = self.session.take_report();
        let round = self.session.new_round(RoundRequest {
            attempt: Attempt::First,
            weights: None,
            bounds_rounding: false,
        })?;
        let setup = round.setup();
        let mut batches = round.start_kept_batches()?;
        loop {
            let output = Output::new(setup, function)?;
            round.refine(&mut batches, results, &|setup, tile| {
                output.add_tile(setup, tile)
            })?;
            let mut report = earlier.clone();
            round.take_statistics().add_to(&mut report);
            report.thresholds.fill(results);
            let (values, report) =
                unstack_blocks(output.finish(setup, report, self.label)?, self.label, began)?;
            match more(values.view(), &report) {
                Some(next) if next > results => results = next,
                Some(next) => {
                    let remedy = format!("{results} results are already in");
                    return Err(Error::setting("wait", next, remedy));
                }
                None => return Ok((values, report)),
            }
        }
    }
}
