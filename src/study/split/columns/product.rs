//! A worker's Gram matrix of the owners' shares, which it tests before it sends it.
//!
//! A share is an owner's values under random masks. It comes in pieces, each a range of rows with one
//! *block* of residues for every prime. The worker reads one piece from each owner at a time, so its
//! memory does not grow with the rows.

use rayon::prelude::*;

use crate::check::ResidueCheck;
use crate::device::{Device, Host, Tensor};
use crate::field::Prime;
use crate::function::Compiled;
use crate::layout::ShareMatrix;
use crate::study::error::{Error, Result};
use crate::study::files::message::Message;
use crate::study::terms::StudyTerms;
use crate::study::triangle;
use crate::worker::Worker;

/// The sum of the Gram matrices of some blocks in one prime, with the check that it must pass.
pub(crate) struct GramSum<'a> {
    prime: Prime,
    /// The lower triangle so far, row by row.
    sums: Vec<i16>,
    check: ResidueCheck<'a>,
}

impl<'a> GramSum<'a> {
    /// Starts an empty sum. `gram` is the compiled function `DᵀD`.
    pub(crate) fn new(gram: &'a Compiled, prime: Prime) -> Result<Self> {
        Ok(Self {
            prime,
            sums: vec![0; triangle::length(gram.shape().0)],
            check: ResidueCheck::new(gram, prime)?,
        })
    }

    /// Adds a block, and the Gram matrix that the device computed of it.
    pub(crate) fn add(&mut self, block: &Host, gram: &Host) {
        for (row, entries) in gram.values().chunks_exact(gram.shape().1).enumerate() {
            let sums = &mut self.sums[triangle::length(row)..][..=row];
            self.prime.add_to(sums, entries);
        }
        self.check.add_inputs(&[block]);
    }

    /// Gives the lower triangle, or `None` if it is not that of the blocks.
    pub(crate) fn finish(self) -> Option<Vec<i16>> {
        let read_row = |row: usize, out: &mut [i16]| {
            out[..=row].copy_from_slice(&self.sums[triangle::length(row)..][..=row]);
        };
        self.check.accepts(0, read_row).then_some(self.sums)
    }
}

/// Computes the Gram matrix of the shares side by side, as a lower triangle for each prime.
pub(super) fn gram_of_shares(
    terms: &StudyTerms,
    shares: &mut [Message],
    device: Device,
    progress: &dyn Fn(f64),
) -> Result<Vec<Vec<i16>>> {
    let size = terms.gram_size();
    let layout = terms.layout(size)?;
    let device = device.open(layout.rings[0], &[])?;
    let worker = Worker::new(layout.compiled.program.clone());
    let empty_sum = |&prime| GramSum::new(&layout.compiled, prime);
    let mut sums: Vec<_> = terms.moduli.iter().map(empty_sum).collect::<Result<_>>()?;
    // A graphics adapter takes all primes in one dispatch, and the CPU has a thread for each.
    let primes_at_once = match device.grain().stacks_rings {
        true => sums.len(),
        false => 1,
    };

    for piece in 0..terms.pieces() {
        shares.par_iter_mut().try_for_each(Message::next_piece)?;
        let shares = &*shares;
        let add_piece = |(group, sums): (usize, &mut [GramSum])| -> Result<()> {
            let first = group * primes_at_once;
            let moduli = first..first + sums.len();
            let block = |modulus| Ok(Tensor::from(side_by_side(shares, modulus, size)?).into());
            let blocks = moduli.clone().into_par_iter().map(block);
            // The program has one input and runs once, so only the innermost list, of primes, is long.
            let bundle = [vec![blocks.collect::<Result<Vec<ShareMatrix>>>()?]];
            let grams = worker.run(&*device, &layout.rings[moduli], &bundle)?;
            let grams = device.download(grams.concat().concat())?;
            let in_primes = sums.par_iter_mut().zip(&bundle[0][0]).zip(&grams);
            in_primes.try_for_each(|((sum, block), gram)| {
                sum.add(block.matrix.host()?, gram.host()?);
                Ok(())
            })
        };
        let groups = sums.par_chunks_mut(primes_at_once).enumerate();
        groups.try_for_each(add_piece)?;
        progress(piece as f64 / terms.pieces() as f64);
    }
    let triangles: Option<_> = sums.into_iter().map(GramSum::finish).collect();
    triangles.ok_or_else(|| {
        Error::WrongResult(format!(
            "the product on {} failed its check: try another device, and test this machine",
            device.name()
        ))
    })
}

/// Makes a matrix of a column of ones, and then each owner's block of the current piece. `modulus` is
/// the index of a prime, and `size` the number of all columns.
///
/// The constant 1 is its own share for every worker. It is 1 in the padding too, where all else is 0.
fn side_by_side(shares: &[Message], modulus: usize, size: usize) -> Result<Host> {
    let mut matrix = Host::scratch(size_of::<i16>(), (shares[0].block_shape().0, size));
    let entries = matrix.values_mut::<i16>();
    entries.iter_mut().step_by(size).for_each(|one| *one = 1);
    let mut first_column = 1;
    for share in shares {
        let block = share.block(modulus)?;
        let width = block.shape().1;
        let rows = entries.chunks_exact_mut(size);
        for (row, own) in rows.zip(block.values().chunks_exact(width)) {
            row[first_column..][..width].copy_from_slice(own);
        }
        first_column += width;
    }
    Ok(matrix)
}
