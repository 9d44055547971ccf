//! The worker's step: from a share of every owner to one sealed result.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::agreement::{Split, Study, place_among};
use super::document::sha256;
use super::error::{Error, Result, refuse};
use super::ledger::Ledger;
use super::letters::Letter;
use super::product::Product;
use super::sealed::{Content, Sealer};
use super::triangle;
use crate::device::{Device, Host, Tensor};
use crate::field::packing::pack;
use crate::io::atomic;
use crate::keys::{Key, PublicKey};
use crate::layout::Coded;
use crate::worker::Worker;

/// How a worker computes. Each field is the flag of `apcc study work` with its name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WorkOptions {
    /// Where the products run.
    pub device: Device,
    /// Gets one entry of the result wrong, to try the analyst's checks.
    pub corrupt: bool,
}

impl Study {
    /// Combines a share from every owner, in any order, and seals the result to the analyst.
    ///
    /// It records the owners' runs in the ledger beside the key, `NAME.runs`, and never combines one
    /// of them with another. It refuses if that ledger is lost. `progress` hears of the part that is done, from 0 to 1.
    pub fn work(
        &self,
        key: &Key,
        shares: &[impl AsRef<Path>],
        output: impl AsRef<Path>,
        options: &WorkOptions,
        progress: impl Fn(f64),
    ) -> Result<()> {
        let terms = &self.terms;
        let output = output.as_ref();
        let mut paths: Vec<_> = shares.iter().map(AsRef::as_ref).collect();
        place_among(self.workers(), key, "a worker")?;
        let mut letters = self.open_shares(key, &paths)?;
        let ledger = Ledger::open(self, key, letters.iter().map(|it| &*it.stamps[0].run))?;
        let own_files = key.own_files();
        paths.extend(own_files.iter().map(PathBuf::as_path));
        atomic::check(output, &paths)?;

        let mut triangles = match terms.split {
            Split::Columns => self.multiply(&mut letters, options.device, &progress)?,
            Split::Rows => vec![vec![0; triangle::length(terms.size())]; terms.moduli.len()],
        };
        for letter in &mut letters {
            for (&prime, sums) in terms.moduli.iter().zip(&mut triangles) {
                prime.add_to(sums, letter.next_triangle(prime)?.values());
            }
            letter.finish()?;
        }
        let packed = |triangles: &[Vec<i16>]| {
            let mut bytes = Vec::new();
            triangles.iter().for_each(|sums| pack(sums, &mut bytes));
            bytes
        };
        let mut bytes = packed(&triangles);
        ledger.enter(&sha256(&bytes))?;
        if options.corrupt {
            // A cross product in a single prime, where an error is hardest to see.
            let last = triangles[0].len() - 2;
            terms.moduli[0].add_to(&mut triangles[0][last..], &[1]);
            bytes = packed(&triangles);
        }

        atomic::write(output, |out| {
            let header = self.header(Content::Result, key.public(), self.analyst());
            let mut sealer = Sealer::new(out, header, key)?;
            (letters.iter()).try_for_each(|it| sealer.write(&it.stamps[0].to_bytes()))?;
            sealer.write(&bytes)?;
            sealer.finish().map(drop)
        })?;
        progress(1.0);
        Ok(())
    }

    /// One from each owner, in the study's order.
    fn open_shares(&self, key: &Key, paths: &[&Path]) -> Result<Vec<Letter<'_>>> {
        let owners = self.owners();
        let mut letters: Vec<_> = owners.iter().map(|_| None).collect();
        for path in paths {
            let letter = Letter::open(self, key, path, Some(Content::Share))?;
            let owner = letter.sender;
            let path = path.display();
            if letters[owner].replace(letter).is_some() {
                refuse!(
                    Mismatch,
                    "{path} is a second share from {}",
                    owners[owner].name()
                );
            }
        }
        let whole = |(letter, owner): (Option<_>, &PublicKey)| {
            letter.ok_or_else(|| {
                let name = owner.name();
                Error::Mismatch(format!(
                    "the share from {name} is missing: a worker needs all owners'. Ask {name} for \
                     it. If {name} has withdrawn, the analyst creates a new study from the other \
                     descriptions, and their owners share for that"
                ))
            })
        };
        letters.into_iter().zip(owners).map(whole).collect()
    }

    /// The Gram matrix of the shares side by side, as a triangle for each prime.
    fn multiply(
        &self,
        letters: &mut [Letter],
        device: Device,
        progress: &dyn Fn(f64),
    ) -> Result<Vec<Vec<i16>>> {
        let terms = &self.terms;
        let size = self.terms.size();
        let layout = terms.layout(size)?;
        let device = device.open(layout.rings[0], &[])?;
        let worker = Worker::new(layout.compiled.program.clone());
        let products = terms.moduli.iter().map(|&prime| Product::new(prime, size));
        let mut products = products.collect::<Result<Vec<_>>>()?;
        // An adapter takes all primes in one dispatch, and the CPU has a thread for each.
        let group = if device.grain().stacks_rings {
            products.len()
        } else {
            1
        };

        for piece in 0..terms.pieces() {
            letters.par_iter_mut().try_for_each(Letter::next_piece)?;
            let letters = &*letters;
            let of_group = |(index, products): (usize, &mut [Product])| -> Result<()> {
                let moduli = index * group..index * group + products.len();
                let block =
                    |modulus| Ok(Tensor::from(side_by_side(letters, modulus, size)?).into());
                let blocks = moduli.clone().into_par_iter().map(block);
                let bundle = [vec![blocks.collect::<Result<Vec<Coded>>>()?]];
                let grams = worker.run(&*device, &layout.rings[moduli], &bundle)?;
                let grams = device.download(grams.concat().concat())?;
                let all = products.par_iter_mut().zip(&bundle[0][0]).zip(&grams);
                all.try_for_each(|((product, block), gram)| {
                    product.add(block.matrix.host()?, gram.host()?);
                    Ok(())
                })
            };
            products
                .par_chunks_mut(group)
                .enumerate()
                .try_for_each(of_group)?;
            progress(piece as f64 / terms.pieces() as f64);
        }
        let triangles: Option<_> = products.into_iter().map(Product::finish).collect();
        triangles.ok_or_else(|| {
            Error::WrongResult(format!(
                "the product on {} failed its check: try another device, and test this machine",
                device.name()
            ))
        })
    }
}

/// A column of ones, and then each owner's block of this piece.
///
/// The constant 1 is its own share at every point. It is 1 in the padding too, where all else is 0.
fn side_by_side(letters: &[Letter], modulus: usize, size: usize) -> Result<Host> {
    let mut wide = Host::scratch(size_of::<i16>(), (letters[0].block_shape().0, size));
    let entries = wide.values_mut::<i16>();
    entries.iter_mut().step_by(size).for_each(|one| *one = 1);
    let mut first = 1;
    for letter in letters {
        let block = letter.block(modulus)?;
        let width = block.shape().1;
        for (row, own) in entries
            .chunks_exact_mut(size)
            .zip(block.values().chunks_exact(width))
        {
            row[first..][..width].copy_from_slice(own);
        }
        first += width;
    }
    Ok(wide)
}
