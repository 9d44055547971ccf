//! A matrix on any device, and the numbers it is made of.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Host;
use super::gpu::resident::Resident;
use crate::error::{Error, Result};
use crate::field::Prime;

/// The numbers that a kernel works in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Ring {
    /// Centred residues, stored as `i16`.
    Field(Prime),
    /// Single precision.
    F32,
    /// Double precision.
    F64,
}

impl Ring {
    /// The bytes of one entry.
    pub(crate) fn width(self) -> usize {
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

    /// The ring's element for a real number, as `combine` takes its weights.
    pub(crate) fn element(self, value: f64) -> f64 {
        self.prime()
            .map_or(value, |prime| prime.element(value).into())
    }

    /// The size below which an entry may be lost, in the ring or in the squares of its norm.
    fn underflow(self) -> f64 {
        match self {
            Self::Field(_) => 0.0,
            Self::F32 => f32::MIN_POSITIVE.into(),
            Self::F64 => f64::MIN_POSITIVE.sqrt(),
        }
    }

    /// The norm of what underflow may take from a matrix of this shape.
    pub(crate) fn underflow_norm(self, (rows, columns): (usize, usize)) -> f64 {
        self.underflow() * ((rows * columns) as f64).sqrt()
    }

    /// The largest relative error of one operation.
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
    /// In the host's memory.
    Host(Arc<Host>),
    /// In a buffer of a graphics adapter.
    Gpu(Resident),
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
            Self::Gpu(resident) => resident.shape(),
        }
    }

    /// The matrix as the caller's own, if it is in the host's memory. It is copied only if shared.
    pub(crate) fn into_host(self) -> Result<Host> {
        let shared = match self {
            Self::Host(host) => match Arc::try_unwrap(host) {
                Ok(own) => return Ok(own),
                Err(shared) => Self::Host(shared),
            },
            resident => resident,
        };
        let host = shared.host()?;
        let mut copy = Host::scratch(host.width(), host.shape());
        copy.values_mut::<u8>().copy_from_slice(host.values());
        Ok(copy)
    }

    /// The matrix, if it is in the host's memory.
    pub fn host(&self) -> Result<&Host> {
        match self {
            Self::Host(host) => Ok(host),
            Self::Gpu(_) => Err(Error::Device(
                "a matrix is on the adapter, not on the host".into(),
            )),
        }
    }
}
