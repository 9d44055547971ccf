//! The owner's step: from its table to a sealed share for each worker.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::agreement::{Split, Study, place_among};
use super::error::{Result, refuse, system};
use super::letters::Stamp;
use super::placed::Placed;
use super::sealed::{Content, Sealer};
use super::table::Table;
use super::triangle::{self, OwnSums};
use super::variable::coded_names;
use super::{guards, scales};
use crate::device::cpu::Cpu;
use crate::engine::Warning;
use crate::field::packing::pack;
use crate::input::Scaled;
use crate::io::Remark;
use crate::io::atomic::Scratch;
use crate::io::names::{count, quote};
use crate::keys::{Key, PublicKey};
use crate::owner::Owner;

/// What the pieces that are encoded side by side may take.
const PARALLEL_BYTES: f64 = (128 << 20) as f64;

/// The files of a run, unseen until all are whole.
struct Outbox<'a> {
    sealers: Vec<Sealer<File>>,
    scratch: Scratch,
    names: Vec<String>,
    folder: &'a Path,
}

impl<'a> Outbox<'a> {
    fn new(study: &Study, key: &Key, folder: &'a Path) -> Result<Self> {
        let name =
            |worker: &PublicKey| format!("{}-to-{}.share", key.public().name(), worker.name());
        let names: Vec<_> = study.workers().iter().map(name).collect();
        let attempt = || {
            fs::create_dir_all(folder)?;
            let scratch = Scratch::new(folder)?;
            let sealer = |(worker, name)| {
                let file = scratch.with(|drafts| File::create(drafts.join(name)))?;
                Sealer::new(
                    file,
                    study.header(Content::Share, key.public(), worker),
                    key,
                )
            };
            let sealers = study.workers().iter().zip(&names).map(sealer);
            Ok((sealers.collect::<std::io::Result<_>>()?, scratch))
        };
        let (sealers, scratch) = attempt().map_err(system("write to", folder))?;
        Ok(Self {
            sealers,
            scratch,
            names,
            folder,
        })
    }

    /// Has `fill` write to each worker's file.
    fn write(
        &mut self,
        fill: impl Fn(usize, &mut Sealer<File>) -> std::io::Result<()> + Sync,
    ) -> Result<()> {
        let sealers = self.sealers.par_iter_mut().enumerate();
        let outcome = sealers.try_for_each(|(worker, sealer)| fill(worker, sealer));
        outcome.map_err(system("write to", self.folder))
    }

    /// It does not wait for the disk: a worker refuses a share that did not reach it whole.
    fn publish(self) -> Result<Vec<PathBuf>> {
        let (folder, failed) = (self.folder, system("write to", self.folder));
        for sealer in self.sealers {
            sealer.finish().map_err(&failed)?;
        }
        let outcome = self.scratch.with(|drafts| {
            (self.names.iter()).try_for_each(|it| fs::rename(drafts.join(it), folder.join(it)))
        });
        outcome.map_err(failed)?;
        Ok(self.names.iter().map(|name| folder.join(name)).collect())
    }
}

impl Study {
    /// Reads an owner's files with the options that it described them with.
    pub fn read_table(
        &self,
        key: &Key,
        files: &[impl AsRef<Path>],
        remark: impl Fn(Remark),
    ) -> Result<Table> {
        let owner = &self.terms.owners[place_among(self.owners(), key, "an owner")?];
        Table::read_by(files, owner.own_facts(key)?.reading.clone(), remark)
    }

    /// Writes an owner's shares into a folder, and gives their paths in the order of the workers.
    ///
    /// The analyst wrote the study, and could have listed keys of its own. So each worker's key and
    /// the analyst's must be among the `trusted` ones, which the owner got from their holders.
    /// `remark` hears who can learn what.
    pub fn share(
        &self,
        table: &Table,
        key: &Key,
        trusted: &[PublicKey],
        folder: impl AsRef<Path>,
        remark: impl Fn(Remark),
    ) -> Result<Vec<PathBuf>> {
        let (terms, owner) = (&self.terms, place_among(self.owners(), key, "an owner")?);
        let facts = terms.owners[owner].own_facts(key)?;
        let trusted = [trusted, std::slice::from_ref(key.public())].concat();
        self.check_trust(&trusted)?;
        facts.check_table(table, key)?;
        let placed = Placed::new(terms, owner, table)?;
        guards::check(
            facts.name(),
            table,
            &placed.rows,
            &terms.columns,
            facts.min_count,
        )?;

        let names = coded_names(placed.variables);
        let scales = scales::of_moments(&placed, terms.precision)?;
        for loss in Scaled::new(&placed, &scales).lost_digits(0, terms.precision, true) {
            remark(Remark::Warning(
                Warning::from(loss).describe(|at| quote(&names[at])),
            ));
        }
        let (sums, told) = match terms.split {
            Split::Columns => (None, &scales[..]),
            // Here the owner's own mean is a secret, and so are its scales.
            Split::Rows => (
                Some(OwnSums::new(&placed, &names, terms.precision)?),
                &[][..],
            ),
        };
        self.tell(owner, placed.rows.len(), &trusted, &remark);

        let stamp = Stamp::fresh(self, key, told)?.to_bytes();
        let mut outbox = Outbox::new(self, key, folder.as_ref())?;
        outbox.write(|_, sealer| sealer.write(&stamp))?;
        if sums.is_none() {
            let scales = scales::widened(&scales, terms.headroom());
            self.write_pieces(&Scaled::new(&placed, &scales), &mut outbox)?;
        }
        for &prime in &terms.moduli {
            let triangles = match &sums {
                Some(sums) => sums.shares(terms.code(), prime)?,
                None => triangle::blindings(terms.code(), prime, terms.size())?,
            };
            let mut packed = vec![Vec::new(); triangles.len()];
            for (triangle, bytes) in triangles.iter().zip(&mut packed) {
                pack(triangle.host()?.values(), bytes);
            }
            outbox.write(|worker, sealer| sealer.write(&packed[worker]))?;
        }
        outbox.publish()
    }

    fn check_trust(&self, trusted: &[PublicKey]) -> Result<()> {
        let workers = self.workers().iter().map(|key| ("worker", key));
        for (role, key) in workers.chain([("analyst", self.analyst())]) {
            let name = key.name();
            match trusted.iter().any(|it| it.name() == name) {
                _ if trusted.contains(key) => {}
                true => refuse!(
                    Guard,
                    "the study has another key for the {role} {name} than the one that you trust. \
                     Whoever holds it would get {name}'s files: ask {name} and the analyst"
                ),
                false => refuse!(
                    Guard,
                    "the key of the {role} {name} is not among those that you trust. Get \
                     {name}.pub from {name}, not from the analyst, and put it in the --trust folder"
                ),
            }
        }
        Ok(())
    }

    /// Says who can learn what of an owner's `rows`.
    fn tell(&self, owner: usize, rows: usize, trusted: &[PublicKey], remark: &dyn Fn(Remark)) {
        let (facts, colluders) = (&self.terms.owners[owner].facts, self.colluders());
        let workers: Vec<_> = self.workers().iter().map(PublicKey::name).collect();
        let mut others = self.owners();
        others.remove(owner);
        let mut notes = vec![
            format!(
                "the analyst, {}, will learn the count, the means and the covariances of {} over \
                 {}. That takes in {rows} of your {} complete rows",
                self.analyst().name(),
                count(self.terms.columns.len(), "column"),
                count(self.rows(), "row"),
                facts.rows
            ),
            format!(
                "any {colluders} of the workers {} can learn nothing more, even with the analyst \
                 and the other owners. Any {} of them together can read your {}",
                workers.join(", "),
                colluders + 1,
                match self.terms.split {
                    Split::Columns if self.terms.blocks > 1 => "rows, or combinations of them",
                    Split::Columns => "rows",
                    Split::Rows => "own sums",
                }
            ),
        ];
        if self.terms.split == Split::Rows {
            let names: Vec<_> = others.iter().map(|key| key.name()).collect();
            notes.push(format!(
                "the analyst and {} together can subtract their part, and so learn your own sums",
                names.join(" and ")
            ));
        }
        notes.into_iter().map(Remark::Note).for_each(remark);
        for stranger in others.into_iter().filter(|key| !trusted.contains(key)) {
            remark(Remark::Note(format!(
                "the key of the owner {} is not among those that you trust, so you have only the \
                 analyst's word that it is a real owner with real data",
                stranger.name()
            )));
        }
    }

    fn write_pieces(&self, values: &Scaled, outbox: &mut Outbox) -> Result<()> {
        let (layout, device) = (self.terms.layout(values.shape().1)?, Cpu::default());
        let owner = Owner::new(&layout, &device, 0, values, 1.0);
        let encode = |(piece, packed): (usize, &mut Vec<Vec<u8>>)| -> Result<()> {
            packed.iter_mut().for_each(Vec::clear);
            let staged = owner.stage(piece)?;
            for ring in 0..layout.rings.len() {
                for (share, bytes) in owner
                    .encode(&staged[0], ring..ring + 1)?
                    .iter()
                    .zip(&mut *packed)
                {
                    match share[0].seed {
                        Some(seed) => bytes.extend(seed.to_bytes()),
                        None => pack(share[0].matrix.host()?.values(), bytes),
                    }
                }
            }
            Ok(())
        };
        let room = (PARALLEL_BYTES / layout.batch_bytes(layout.rings.len())) as usize;
        let (pieces, step) = (
            self.terms.pieces(),
            room.clamp(1, rayon::current_num_threads()),
        );
        let mut packed = vec![vec![Vec::new(); self.workers().len()]; step];
        for first in (0..pieces).step_by(step) {
            let packed = &mut packed[..step.min(pieces - first)];
            (first..pieces)
                .into_par_iter()
                .zip(&mut *packed)
                .try_for_each(encode)?;
            outbox.write(|worker, to| packed.iter().try_for_each(|it| to.write(&it[worker])))?;
        }
        Ok(())
    }
}
