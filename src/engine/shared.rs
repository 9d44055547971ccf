//! Blocks whose shares stay with the workers.

use std::time::Instant;

use ndarray::{Array3, ArrayView3};

use super::approximation::Approximation;
use super::collect::{Afterwards, Batch, Care, Collector};
use super::eval::{each_block, in_blocks};
use super::master::Engine;
use super::output::{Output, Place};
use super::report::Report;
use super::round::Tile;
use super::session::Session;
use super::setup::{Keep, Setup};
use crate::error::{Error, Result};
use crate::function::Function;
use crate::input::Float;
use crate::layout::Decode;
use crate::memo::lock;
use crate::owner::{self, Purpose};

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
    place: Place,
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
    /// The arithmetic, the device and the sets are chosen for `function`. Other functions can
    /// follow: any, if this one is decoded approximately, and else polynomials of a degree that
    /// the workers suffice for. If one needs more primes, only those are encoded. Each block has a
    /// single scale, since a finer one would suit only some functions.
    pub fn share<'a, T: Float>(
        &self,
        blocks: ArrayView3<'a, T>,
        function: &Function,
    ) -> Result<Shared<'a>> {
        let (job, place) = each_block(&blocks, function)?;
        let settings = Approximation::new(self, &job, &blocks).settings;
        let mut setup = Setup::new(self, &job, &settings, Keep::ForFunctions)?;
        setup.budget(setup.layout.rings.len(), Output::bytes(&setup.layout))?;
        setup.set_inputs(
            owner::scale(&setup.layout, &[blocks], Purpose::AnyFunction)?,
            0,
        );
        let mut session = Session::new(setup);
        session.hand_out()?;
        Ok(Shared { session, place })
    }
}

impl Shared<'_> {
    /// Lays the same shares out for another function.
    fn prepare(&mut self, function: &Function) -> Result<()> {
        let Setup { engine, layout, .. } = &mut self.session.setup;
        if layout.is_scaled() && function.degree().is_none() {
            let remedy =
                "these blocks were shared for polynomials; share them again, for this function";
            return Err(Error::setting("function", "no polynomial", remedy));
        }
        *layout = layout.with_function(function, &engine.settings.layout)?;
        let output = Output::bytes(layout);
        self.session.setup.estimate_summation_bias(0);
        let new_rings = self.session.missing_rings();
        self.session.setup.budget(new_rings, output)
    }

    /// Plays one round: the function of each block.
    pub fn eval(&mut self, function: &Function) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let engine = self.session.setup.engine.clone();
        self.prepare(function)?;
        let outcome = Approximation::on_kept_shares(&engine)
            .improve(|attempt| Output::play(&mut self.session, function, attempt.care, self.place));
        in_blocks(outcome?, self.place, began)
    }

    /// Plays one approximate round, and improves its answer for as long as `more` asks.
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
        self.prepare(function)?;
        self.session.hand_out()?;
        let earlier = self.session.take_report();
        let times = self.session.draw_times();
        let setup = &self.session.setup;
        let common = self.session.common(Care::Usual, times)?;
        // Floats have one ring, and each piece of the user's blocks is a tile.
        let batches = self.session.kept[0].iter().map(|held| Batch {
            rings: 0..1,
            held: &**held,
            weights: None,
            copy: None,
        });
        let collectors = batches.map(|batch| Collector::start(&common, batch));
        let mut collectors = collectors.collect::<Result<Vec<_>>>()?;
        loop {
            let output = Output::new(setup, function)?;
            for (number, collector) in collectors.iter_mut().enumerate() {
                let sums = common.receiver.sums();
                collector.wait_for(results)?;
                collector.decode(&sums, Afterwards::Refined)?;
                let results = common.receiver.finish(&sums)?;
                let roundings = Vec::new();
                output.take(
                    setup,
                    Tile {
                        number,
                        results,
                        roundings,
                    },
                )?;
            }
            let mut report = earlier.clone();
            std::mem::take(&mut *lock(&common.tally)).enter(&mut report);
            report.thresholds.fill(results);
            let (values, report) =
                in_blocks(output.finish(setup, report, self.place)?, self.place, began)?;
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
