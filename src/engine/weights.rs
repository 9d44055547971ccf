//! The weights `w` of an iterative solver, which asks for `DᵀDw` once in each round.
//!
//! Workers get only *shares*, which are encoded and masked inputs. The shares of the table `D` stay
//! with the workers, and only those of `w` are new in a round. A result is tested against a
//! *witness*: the value that a secret random projection of it must have. That is linear in `w`, so
//! one pass over the table prepares the witnesses of all rounds.

use std::sync::{Arc, Mutex};

use super::resources::for_each;
use super::setup::Setup;
use crate::check::{Check, Witness};
use crate::error::{Error, Result};
use crate::input::ScaledTable;
use crate::layout::Shares;
use crate::memo::lock;

/// The check that all rounds of a solver use. Its random vectors stay secret, so they can be reused.
pub(super) struct SolverCheck {
    pub check: Arc<Check>,
    /// The table's part of every witness. Its dot product with any weights gives their witness.
    projected_table: Witness,
}

impl SolverCheck {
    /// Draws the check, and makes the one pass over the table.
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        let layout = &setup.layout;
        let check = Check::of_job(&layout.compiled, layout.coding.bits())?;
        let sum = Mutex::default();
        let blocks = layout.grid.blocks;
        for_each::<Error>(layout.grid.pieces() * blocks, setup.threads, |item| {
            let data = &setup.blocks(item / blocks, item % blocks)[0];
            let term = check.prepare(&layout.compiled, data);
            check.add(&mut lock(&sum), term);
            Ok(())
        })?;
        Ok(Self {
            check: Arc::new(check),
            projected_table: std::mem::take(&mut *lock(&sum)),
        })
    }
}

/// The weights of one round, ready to be sent and checked.
pub(super) struct EncodedWeights {
    /// The shares for each group of rings (prime fields, or one float type). All pieces of the table
    /// are sent the same ones, so the workers see one secret under one set of masks.
    pub shares: Vec<Shares>,
    /// The witness of the whole product `DᵀDw`.
    pub witness: Witness,
}

impl EncodedWeights {
    /// Encodes the weights. The number of the `round` is only shown to the user's audit.
    pub(super) fn new(
        setup: &Setup,
        solver: &SolverCheck,
        weights: &ScaledTable,
        round: usize,
    ) -> Result<Self> {
        Ok(Self {
            shares: setup.encode_weights(weights, round)?,
            witness: (solver.check).complete(&solver.projected_table, &weights.whole()),
        })
    }
}
