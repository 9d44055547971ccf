//! From the user's rows to the workers' shares.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{Array2, ArrayView2, aview1};
use rayon::prelude::*;

use super::coding::Coding;
use super::{Engine, Scaled};
use crate::code::Code;
use crate::device::{Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::field::Masks;
use crate::workers::Shares;

/// Some rows of what one worker is sent, as shown to [`EngineBuilder::audit`](super::EngineBuilder::audit).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Share {
    /// The worker, from 0.
    pub worker: usize,
    /// The share's place in the worker's queue: its set, or under LCC-MMC its slot.
    pub set: usize,
    /// The prime, or 0 in floats.
    pub modulus: u32,
    /// `None` for a share of the data. For an iterative solver's weights, their round, from 0.
    pub round: Option<usize>,
    /// Where these rows begin in the whole share.
    pub first_row: usize,
    /// The rows of the whole share.
    pub total_rows: usize,
    /// The entries, exactly. Residues are centred around zero.
    pub values: Array2<f64>,
}

/// The blocks of a job, in pieces that are coded one at a time.
pub(super) struct Source<'a> {
    /// One table for each block, or a single table that is dealt out to all blocks of all pieces.
    pub tables: Vec<Scaled<'a>>,
    pub pieces: usize,
    /// The shape of a block in one piece. Rows past the end of a table are zero.
    pub shape: (usize, usize),
    /// The range of each column, as it is read.
    pub ranges: Vec<f64>,
    /// The leading columns that are no secret, such as a column of ones.
    pub public_columns: usize,
}

/// For each block of a piece, its limbs in the field, or else the block itself.
pub(super) type Staged = Vec<Vec<Tensor>>;

type Matrices = HashMap<(Code, Ring), Arc<Array2<f64>>>;

pub(super) struct Encoder {
    pub engine: Engine,
    pub coding: Coding,
    pub device: Arc<dyn Kernels>,
    matrices: Mutex<Matrices>,
}

impl Encoder {
    pub(super) fn new(engine: &Engine, coding: Coding, device: Arc<dyn Kernels>) -> Self {
        Self {
            engine: engine.clone(),
            coding,
            device,
            matrices: Mutex::default(),
        }
    }

    pub(super) fn matrix(&self, code: Code, ring: Ring) -> Arc<Array2<f64>> {
        let mut matrices = self.matrices.lock().unwrap_or_else(PoisonError::into_inner);
        matrices
            .entry((code, ring))
            .or_insert_with(|| Arc::new(code.encoding(ring.prime())))
            .clone()
    }

    /// Brings a piece to the device, once for all primes.
    pub(super) fn stage(&self, source: &Source, piece: usize) -> Result<Staged> {
        let (blocks, (rows, columns)) = (self.coding.blocks(), source.shape);
        let stage_block = |block: usize| {
            let (table, first) = match &source.tables[..] {
                [table] => (table, (piece * blocks + block) * rows),
                tables => (&tables[block], 0),
            };
            let parts = self.convert(table, first, source.shape);
            parts
                .into_iter()
                .map(|part| self.device.upload(part.into()))
                .collect()
        };
        match blocks * rows * columns >= 1 << 22 {
            true => (0..blocks).into_par_iter().map(stage_block).collect(),
            false => (0..blocks).map(stage_block).collect(),
        }
    }

    fn convert(&self, table: &Scaled, first: usize, (rows, columns): (usize, usize)) -> Vec<Host> {
        let (fixed, float) = (self.coding.fixed, self.coding.float_ring());
        let (count, width) = float.map_or((fixed.limbs(), 2), |ring| (1, ring.width()));
        let mut parts: Vec<_> = (0..count)
            .map(|_| Host::scratch(width, (rows, columns)))
            .collect();
        // So many rows at a time stay in the first-level cache through all the passes.
        let run = (2048 / columns).clamp(1, rows);
        let mut buffer = vec![0.0; run * columns];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for start in (0..rows).step_by(run) {
                    let values = &mut buffer[..run.min(rows - start) * columns];
                    for (row, out) in (first + start..).zip(values.chunks_exact_mut(columns)) {
                        if row < table.shape().0 {
                            table.read(row, out)
                        } else {
                            out.fill(0.0)
                        }
                    }
                    for (index, part) in parts.iter_mut().enumerate() {
                        match float {
                            None => fixed.take_limb(
                                index,
                                values,
                                &mut part.values_mut()[start * columns..],
                            ),
                            Some(Ring::F32) => {
                                let out = part.values_mut::<f32>()[start * columns..].iter_mut();
                                out.zip(&*values)
                                    .for_each(|(slot, &value)| *slot = value as f32);
                            }
                            Some(_) => part.values_mut()[start * columns..][..values.len()]
                                .copy_from_slice(values),
                        }
                    }
                }
            },
        );
        parts
    }

    /// All shares of a piece in one ring, under fresh masks.
    pub(super) fn encode(
        &self,
        source: &Source,
        piece: usize,
        staged: &Staged,
        ring: Ring,
    ) -> Result<Shares> {
        let limb_weights = ring
            .prime()
            .map(|prime| self.coding.fixed.limb_weights(prime));
        let in_ring = |parts: &Vec<Tensor>| match &limb_weights {
            Some(weights) => {
                let weights = aview1(weights).insert_axis(ndarray::Axis(0));
                Ok(self.device.combine(ring, weights, parts)?.swap_remove(0))
            }
            None => Ok(parts[0].clone()),
        };
        let mut blocks = staged.iter();
        let encode_set = |&code: &Code| {
            let blocks = blocks
                .by_ref()
                .take(code.blocks)
                .map(in_ring)
                .collect::<Result<_>>()?;
            self.mask_and_combine(code, ring, blocks, &source.ranges)
        };
        let shares = self
            .coding
            .codes
            .iter()
            .map(encode_set)
            .collect::<Result<_>>()?;
        self.audit(&shares, ring, None, (piece, source.pieces))?;
        Ok(shares)
    }

    /// Shares of a matrix that stands at every block's point, or if not `secret` the matrix itself.
    pub(super) fn encode_operand(
        &self,
        operand: ArrayView2<f64>,
        ring: Ring,
        secret: bool,
    ) -> Result<Shares> {
        let matrix = self.device.upload(Host::from_array(ring, operand).into())?;
        let encode_set = |&code: &Code| match secret {
            true => self.mask_and_combine(
                code,
                ring,
                vec![matrix.clone(); code.blocks],
                &vec![1.0; operand.ncols()],
            ),
            false => Ok(vec![matrix.clone(); code.shares()]),
        };
        self.coding.codes.iter().map(encode_set).collect()
    }

    fn mask_and_combine(
        &self,
        code: Code,
        ring: Ring,
        mut blocks: Vec<Tensor>,
        ranges: &[f64],
    ) -> Result<Vec<Tensor>> {
        let (mut masks, scale) = (Masks::new()?, self.engine.settings.mask_scale);
        for _ in 0..code.masks {
            let mut mask = Host::scratch(ring.width(), blocks[0].shape());
            match ring {
                Ring::Field(prime) => masks.residues(prime, mask.values_mut()),
                Ring::F32 => masks.singles(scale, ranges, mask.values_mut()),
                Ring::F64 => masks.doubles(scale, ranges, mask.values_mut()),
            }
            blocks.push(self.device.upload(mask.into())?);
        }
        self.device
            .combine(ring, self.matrix(code, ring).view(), &blocks)
    }

    /// Shows the shares of one piece among all to the user's audit, if there is one.
    pub(super) fn audit(
        &self,
        shares: &Shares,
        ring: Ring,
        round: Option<usize>,
        (piece, pieces): (usize, usize),
    ) -> Result<()> {
        let Some(audit) = &self.engine.settings.audit else {
            return Ok(());
        };
        let workers = self.coding.codes[0].workers;
        for (index, share) in self.device.download(shares.concat())?.iter().enumerate() {
            let share = Share {
                worker: index % workers,
                set: index / workers,
                modulus: ring.prime().map_or(0, |prime| prime.value() as u32),
                round,
                first_row: piece * share.shape().0,
                total_rows: pieces * share.shape().0,
                values: share.host()?.to_array(),
            };
            audit(&share).map_err(Error::Audit)?;
        }
        Ok(())
    }
}
