//! The kernels as WGSL shaders, on matrices that stay on a graphics adapter.
//!
//! A card is only fast in few, large *dispatches* (runs of a kernel), with the host never waiting
//! for it. So each call puts its outputs side by side in one buffer, the next call binds them all
//! at once, and the host waits for results only in `download`. It also waits if it runs too far
//! ahead or memory is short, and in `finish`. The files are, from the bottom up:
//!
//! | Files | What they do |
//! |---|---|
//! | `adapter`, `context`, `source` | They find an adapter, open it once, and compile its kernels. |
//! | `matrix`, `launch` | They say where a matrix lies, and group work on many into dispatches. |
//! | `commands`, `receipt`, `memory`, `transfer_buffers`, `stream` | They manage one job's submissions and buffers. |
//! | `pairs`, `weighted` | They prepare the arguments that several kernels share. |
//! | `transfer`, `shares`, `combine`, `product`, `normal`, `entrywise` | They do the work of the trait's methods. |
//! | `device`, `timing` | They implement the trait, and time it for the benchmarks. |

pub(crate) mod adapter;
mod combine;
mod commands;
mod context;
mod device;
mod entrywise;
mod launch;
pub(super) mod matrix;
mod memory;
mod normal;
mod pairs;
mod product;
mod receipt;
mod shares;
mod source;
mod stream;
#[cfg(test)]
mod tests;
#[cfg(feature = "internals")]
mod timing;
mod transfer;
mod transfer_buffers;
mod weighted;

pub use device::Gpu;
pub use product::Multiplier;
