//! The worker's step: from a share of every owner to one sealed result.
//!
//! A result is the lower triangle of a matrix, in each prime. It is what the worker computes of the
//! shares' rows, if they have any, plus a triangle that each owner sends along.
//!
//! A *share* is an owner's data under random masks, and its *run* is the set of all workers' shares
//! that it belongs to. A *sealed* file is encrypted for its recipient.

use std::path::{Path, PathBuf};

use super::error::{Error, Result, refuse};
use super::files::document::sha256;
use super::files::ledger::Ledger;
use super::files::message::Message;
use super::files::sealed::{FileKind, Sealer};
use super::terms::{Study, place_among};
use crate::device::Device;
use crate::field::packing::pack;
use crate::io::atomic;
use crate::keys::{Key, PublicKey};

/// How a worker computes.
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
    /// of them with another. It refuses if that ledger is known to be lost. `progress` hears of the
    /// part that is done, from 0 to 1.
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
        let mut messages = self.open_shares(key, &paths)?;
        let ledger = Ledger::open(self, key, messages.iter().map(|it| &*it.run_labels[0].run))?;
        let own_files = key.own_files();
        paths.extend(own_files.iter().map(PathBuf::as_path));
        atomic::check(output, &paths)?;

        let protocol = terms.protocol();
        let mut triangles = protocol.compute(terms, &mut messages, options.device, &progress)?;
        for message in &mut messages {
            for (&prime, sums) in terms.moduli.iter().zip(&mut triangles) {
                prime.add_to(sums, message.next_triangle(prime)?.values());
            }
            message.finish()?;
        }
        let packed = |triangles: &[Vec<i16>]| {
            let mut bytes = Vec::new();
            triangles.iter().for_each(|sums| pack(sums, &mut bytes));
            bytes
        };
        let mut bytes = packed(&triangles);
        ledger.enter(&sha256(&bytes))?;
        if options.corrupt {
            // This changes one cross product in a single prime, where an error is hardest to see.
            let last = triangles[0].len() - 2;
            terms.moduli[0].add_to(&mut triangles[0][last..], &[1]);
            bytes = packed(&triangles);
        }

        atomic::write(output, |out| {
            let header = self.header(FileKind::Result, key.public(), self.analyst());
            let mut sealer = Sealer::new(out, header, key)?;
            (messages.iter()).try_for_each(|it| sealer.write(&it.run_labels[0].to_bytes()))?;
            sealer.write(&bytes)?;
            sealer.finish().map(drop)
        })?;
        progress(1.0);
        Ok(())
    }

    /// Opens the shares, and puts them in the order of the owners. There must be one from each.
    fn open_shares(&self, key: &Key, paths: &[&Path]) -> Result<Vec<Message<'_>>> {
        let owners = self.owners();
        let mut messages: Vec<_> = owners.iter().map(|_| None).collect();
        for path in paths {
            let message = Message::open(self, key, path, Some(FileKind::Share))?;
            let owner = message.sender;
            let path = path.display();
            if messages[owner].replace(message).is_some() {
                refuse!(
                    Mismatch,
                    "{path} is a second share from {}",
                    owners[owner].name()
                );
            }
        }
        let required = |(message, owner): (Option<_>, &PublicKey)| {
            message.ok_or_else(|| {
                let name = owner.name();
                Error::Mismatch(format!(
                    "the share from {name} is missing: a worker needs all owners'. Ask {name} for \
                     it. If {name} has withdrawn, the analyst creates a new study from the other \
                     descriptions, and their owners share for that"
                ))
            })
        };
        messages.into_iter().zip(owners).map(required).collect()
    }
}
