//! The kernels as WGSL shaders, on matrices that stay on the adapter.
//!
//! A card is only fast in few, large dispatches, with the host never waiting for it. So each call
//! puts its outputs side by side, the next call binds them all at once, and only `download` waits.
//! From the bottom up:
//!
//! | files | their job |
//! |---|---|
//! | `adapter`, `context`, `source` | find an adapter, open it once, and compile its kernels |
//! | `resident`, `launch` | where a matrix lies, and how work on many becomes dispatches |
//! | `commands`, `receipt`, `memory`, `carriers`, `stream` | one job's submissions and buffers |
//! | `transfer`, `shares`, `combine`, `product`, `normal`, `entrywise` | the calls of the trait, which `device` implements |

pub(crate) mod adapter;
mod carriers;
mod combine;
mod commands;
mod context;
mod device;
mod entrywise;
mod launch;
mod memory;
mod normal;
mod pairs;
mod product;
mod receipt;
pub(super) mod resident;
mod shares;
mod source;
mod stream;
#[cfg(test)]
mod tests;
#[cfg(feature = "internals")]
mod timing;
mod transfer;
mod weighted;

pub use device::Gpu;
pub use product::Multiplier;
