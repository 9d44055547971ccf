//! What an owner of columns sends to each worker: its masked values, and a blinding.
//!
//! The workers' results lie on one polynomial, and the analyst may learn only its sum over the
//! blocks of rows. The blinding is a random polynomial whose sum there is zero. Each worker adds its
//! value of it to its result, which hides all else.
//!
//! A *piece* is a range of rows, cut into the *blocks* that are encoded together. A worker's *share* of
//! it is computed modulo each of the study's primes, which the engine calls *rings*.

use rayon::prelude::*;

use crate::device::Tensor;
use crate::device::cpu::Cpu;
use crate::field::Prime;
use crate::field::packing::pack;
use crate::input::{Scale, ScaledTable};
use crate::owner::{self, Owner};
use crate::study::error::Result;
use crate::study::owner_matrix::OwnerMatrix;
use crate::study::run::Run;
use crate::study::share::ShareWriter;
use crate::study::split::Contribution;
use crate::study::terms::StudyTerms;
use crate::study::{scales, triangle};

/// The memory that the pieces which are encoded in parallel may take together.
const PARALLEL_BYTES: f64 = (128 << 20) as f64;

/// An owner's rows in the study's order, with the centre and scale of each column.
pub(super) struct OwnColumns<'a> {
    pub terms: &'a StudyTerms,
    pub table: OwnerMatrix<'a>,
    pub scales: Vec<Scale>,
}

impl Contribution for OwnColumns<'_> {
    fn computed_bytes(&self) -> Vec<u8> {
        scales::to_bytes(&self.scales)
    }

    fn scales_for_analyst(&self) -> &[Scale] {
        &self.scales
    }

    fn write_pieces(&self, run: &Run, writer: &mut ShareWriter) -> Result<()> {
        let terms = self.terms;
        let scales = scales::widened(&self.scales, terms.headroom());
        let values = ScaledTable::new(&self.table, &scales);
        let layout = terms.layout(values.shape().1)?;
        let device = Cpu::default();
        // The table is the layout's input 0. The last argument sizes float masks, which a field lacks.
        let owner = Owner::new(&layout, &device, 0, &values, 1.0);
        // Fills a buffer for each worker with its share of one piece, in every prime.
        let encode = |(piece, buffers): (usize, &mut Vec<Vec<u8>>)| -> Result<()> {
            buffers.iter_mut().for_each(Vec::clear);
            let staged = owner.stage(piece)?;
            let seed_of = |ring, mask| Ok(run.block_seed(piece, terms.moduli[ring], mask));
            for ring in 0..layout.rings.len() {
                let shares = owner.encode_with_seeds(&staged[0], ring..ring + 1, seed_of)?;
                for (share, bytes) in shares.iter().zip(&mut *buffers) {
                    // The first workers' shares are pure masks, and are sent as their seeds.
                    match share[0].seed {
                        Some(seed) => bytes.extend(seed.to_bytes()),
                        None => pack(share[0].matrix.host()?.values(), bytes),
                    }
                }
            }
            Ok(())
        };
        let fitting = (PARALLEL_BYTES / layout.batch_bytes(layout.rings.len())) as usize;
        let at_once = fitting.clamp(1, rayon::current_num_threads());
        let pieces = terms.pieces();
        let mut buffers = vec![vec![Vec::new(); terms.workers.len()]; at_once];
        for first in (0..pieces).step_by(at_once) {
            let buffers = &mut buffers[..at_once.min(pieces - first)];
            (first..pieces)
                .into_par_iter()
                .zip(&mut *buffers)
                .try_for_each(encode)?;
            writer
                .write(|worker, file| buffers.iter().try_for_each(|it| file.write(&it[worker])))?;
        }
        Ok(())
    }

    fn triangles(&self, run: &Run, prime: Prime) -> Result<Vec<Tensor>> {
        let terms = self.terms;
        let length = triangle::length(terms.gram_size());
        let seed_of = |mask| run.triangle_seed(prime, mask);
        let degree = terms.protocol().degree();
        Ok(owner::blinding(
            terms.code(),
            prime,
            degree,
            length,
            seed_of,
        )?)
    }
}
