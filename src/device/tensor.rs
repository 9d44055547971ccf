//! A matrix on any device ([`Tensor`]), and the kind of number that it holds ([`Ring`]).

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Host;
use super::gpu::matrix::GpuMatrix;
use crate::error::{Error, Result};
use crate::field::Prime;

/// The arithmetic that a kernel works in: exact modulo a prime, or floating point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Ring {
    /// Integers modulo a prime, stored as `i16`. They are *centred*: they lie between −p/2 and p/2.
    Field(Prime),
    /// Single precision.
    F32,
    /// Double precision.
    F64,
}

impl Ring {
    /// Returns the bytes of one entry.
    pub(crate) fn entry_bytes(self) -> usize {
        match self {
            Self::Field(_) => 2,
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    pub(crate) fn prime(self) -> Option<Prime> {
        match self {
            Self::Field(prime) => Some(prime),
            _ => None,
        }
    }

    /// Converts a real number to the form in which `combine` takes its weights: a residue in a
    /// field, and the number itself in floats.
    pub(crate) fn element(self, value: f64) -> f64 {
        self.prime()
            .map_or(value, |prime| prime.element(value).into())
    }

    /// Returns the magnitude below which an entry may underflow, either in the ring itself or when
    /// it is squared in `f64` for a norm.
    fn underflow(self) -> f64 {
        match self {
            Self::Field(_) => 0.0,
            Self::F32 => f32::MIN_POSITIVE.into(),
            Self::F64 => f64::MIN_POSITIVE.sqrt(),
        }
    }

    /// Returns a bound on the norm of the error that underflow causes in a matrix of this shape.
    pub(crate) fn underflow_norm(self, (rows, columns): (usize, usize)) -> f64 {
        self.underflow() * ((rows * columns) as f64).sqrt()
    }

    /// Returns the largest relative error of one operation.
    pub(crate) fn roundoff(self) -> f64 {
        match self {
            Self::Field(_) => 0.0,
            Self::F32 => f64::from(f32::EPSILON) / 2.0,
            Self::F64 => f64::EPSILON / 2.0,
        }
    }
}

/// An immutable matrix. Clones share its memory.
#[derive(Debug, Clone)]
pub enum Tensor {
    /// A matrix in main memory.
    Host(Arc<Host>),
    /// A matrix in a buffer of a graphics adapter.
    Gpu(GpuMatrix),
}

impl From<Host> for Tensor {
    fn from(host: Host) -> Self {
        Self::Host(Arc::new(host))
    }
}

impl Tensor {
    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Host(host) => host.shape(),
            Self::Gpu(matrix) => matrix.shape(),
        }
    }

    /// Takes ownership of a matrix in main memory, and copies it only if it has clones. Fails if
    /// the matrix is on an adapter.
    pub(crate) fn into_host(self) -> Result<Host> {
        let shared = match self {
            Self::Host(host) => match Arc::try_unwrap(host) {
                Ok(own) => return Ok(own),
                Err(shared) => Self::Host(shared),
            },
            matrix => matrix,
        };
        let host = shared.host()?;
        let mut copy = Host::scratch(host.entry_bytes(), host.shape());
        copy.values_mut::<u8>().copy_from_slice(host.values());
        Ok(copy)
    }

    /// Borrows a matrix in main memory. Fails if the matrix is on an adapter.
    pub fn host(&self) -> Result<&Host> {
        match self {
            Self::Host(host) => Ok(host),
            Self::Gpu(_) => Err(Error::Device(
                "a matrix is on the adapter, not on the host".into(),
            )),
        }
    }
}
