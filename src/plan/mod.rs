//! Partitions of the blocks into sets, and their delays.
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

mod comparison;
mod constraints;
mod default;
mod depth;
mod mvd;
mod planner;
mod search;
mod select;
mod simulation;
mod space;
mod summary;
mod trial;

pub(crate) use constraints::{Arrangement, Constraints};
pub use planner::{Method, Planner};
pub use simulation::Simulation;
pub use summary::Plan;
