//! Chooses how to partition a job's blocks into sets, and predicts the delay.
//!
//! A job's input is cut into *blocks*, and the blocks are grouped into *sets*. Each set is encoded
//! into one *share* for every worker, and computing on a share is a *subtask*. A set is complete
//! once a *threshold* of results has come, which grows with the number of its blocks. More blocks
//! make every subtask shorter, but larger sets must wait for slower workers. A plan strikes that
//! balance, to minimize the *delay*: the time at which the last set completes.
//!
//! A [`Planner`] holds the settings, and makes a [`Plan`]. No data is touched: delays come from a
//! Monte Carlo simulation under the scheduling rule that the engine follows.
//!
//! ```
//! use apcc::{Scheme, plan::Planner};
//!
//! // 40 workers, of which 4 may collude, compute a polynomial of degree 2.
//! let apcc = Planner::new(40, 4, 2).sets(4).plan()?;
//! let lcc = Planner::new(40, 4, 2).scheme(Scheme::Lcc).plan()?;
//! assert!(apcc.simulate(1000, 7)?.mean() < 0.9 * lcc.simulate(1000, 7)?.mean());
//! # Ok::<(), apcc::Error>(())
//! ```

mod closed_form;
mod comparison;
mod constraints;
mod engine_default;
mod mvd;
mod optimize;
mod order_statistic;
mod planner;
mod queue_length;
mod search;
mod search_space;
mod simulation;
mod summary;
mod trial;

pub(crate) use constraints::{Arrangement, Constraints};
pub use planner::{Method, Planner};
pub use simulation::Simulation;
pub use summary::Plan;
