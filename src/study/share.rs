//! The owner's step: from its table to a sealed share for each worker.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::agreement::{Split, Study, place_among};
use super::error::{Result, system};
use super::history::Record;
use super::letters::Stamp;
use super::placed::Placed;
use super::run::Run;
use super::sealed::{Content, Sealer};
use super::statement::Statement;
use super::table::Table;
use super::triangle::{self, OwnSums};
use super::variable::coded_names;
use super::{consent, guards, scales};
use crate::device::cpu::Cpu;
use crate::engine::Warning;
use crate::field::packing::pack;
use crate::input::{Scale, Scaled};
use crate::io::Remark;
use crate::io::atomic::Scratch;
use crate::io::names::quote;
use crate::keys::{Key, PublicKey};
use crate::owner::Owner;

/// What the pieces that are encoded side by side may take.
const PARALLEL_BYTES: f64 = (128 << 20) as f64;

/// An owner's table that has passed all checks for a study, and is ready to be shared.
pub struct PreparedShare<'a> {
    study: &'a Study,
    key: &'a Key,
    placed: Placed<'a>,
    scales: Vec<Scale>,
    /// What an owner of rows shares. An owner of columns shares the values themselves.
    sums: Option<OwnSums>,
    run: Run,
    record: Record,
    statement: Statement,
}

impl std::fmt::Debug for PreparedShare<'_> {
    /// Shows no value, since the table is private.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut shown = f.debug_struct("PreparedShare");
        shown.field("statement", &self.statement);
        shown.finish_non_exhaustive()
    }
}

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
        let folder = self.folder;
        let failed = system("write to", self.folder);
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
    /// It does [`Self::prepare_share`] and [`PreparedShare::write`] with no pause between them.
    /// `remark` hears who can learn what.
    pub fn share(
        &self,
        table: &Table,
        key: &Key,
        trusted: &[PublicKey],
        folder: impl AsRef<Path>,
        remark: impl Fn(Remark),
    ) -> Result<Vec<PathBuf>> {
        let prepared = self.prepare_share(table, key, trusted, None)?;
        let statement = prepared.statement().clone();
        let warnings = statement.warnings.into_iter().map(Remark::Warning);
        let notes = statement.disclosure.into_iter().map(Remark::Note);
        warnings.chain(notes).for_each(&remark);
        prepared.write(folder, remark)
    }

    /// Makes all of an owner's checks, and finds out who could learn what. It writes nothing.
    ///
    /// The analyst wrote the study, and could have listed keys of its own. So each worker's key and
    /// the analyst's must be among the `trusted` ones, which the owner got from their holders. If
    /// `with_owners` is given, the other owners must be exactly those, and be trusted too.
    pub fn prepare_share<'a>(
        &'a self,
        table: &'a Table,
        key: &'a Key,
        trusted: &[PublicKey],
        with_owners: Option<&[String]>,
    ) -> Result<PreparedShare<'a>> {
        let terms = &self.terms;
        let owner = place_among(self.owners(), key, "an owner")?;
        let facts = terms.owners[owner].own_facts(key)?;
        let trusted = [trusted, std::slice::from_ref(key.public())].concat();
        consent::check_recipients(self, &trusted)?;
        if let Some(expected) = with_owners {
            consent::check_other_owners(self, owner, expected, &trusted)?;
        }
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
        let sums = match terms.split {
            Split::Columns => None,
            Split::Rows => Some(OwnSums::new(&placed, &names, terms.precision)?),
        };
        let computed = match &sums {
            Some(sums) => sums.to_bytes(),
            None => scales::to_bytes(&scales),
        };
        let run = Run::new(self, key, table, &computed);

        let mut statement = Statement::new(self, owner, table, &placed.rows, &trusted)?;
        let record = Record::new(self, key, &run, table, &placed.rows);
        record.compare_with_earlier(key, &mut statement)?;
        for loss in Scaled::new(&placed, &scales).lost_digits(0, terms.precision, true) {
            let warning = Warning::from(loss).describe(|at| quote(&names[at]));
            statement.warnings.push(warning);
        }
        Ok(PreparedShare {
            study: self,
            key,
            placed,
            scales,
            sums,
            run,
            record,
            statement,
        })
    }
}

impl PreparedShare<'_> {
    /// Who could learn what, if the shares were sent.
    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    /// Writes the shares into a folder, and gives their paths in the order of the workers. Doing so
    /// again gives the same shares under a new seal.
    ///
    /// It notes the study beside the key, in `NAME.shared`. `remark` hears if that fails.
    pub fn write(&self, folder: impl AsRef<Path>, remark: impl Fn(Remark)) -> Result<Vec<PathBuf>> {
        let terms = &self.study.terms;
        let public_scales = match terms.split {
            Split::Columns => &self.scales[..],
            // Here the owner's own mean is a secret, and so are its scales.
            Split::Rows => &[],
        };
        let stamp = Stamp::new(self.study, self.key, &self.run, public_scales)?.to_bytes();
        let mut outbox = Outbox::new(self.study, self.key, folder.as_ref())?;
        outbox.write(|_, sealer| sealer.write(&stamp))?;
        if self.sums.is_none() {
            let scales = scales::widened(&self.scales, terms.headroom());
            self.write_pieces(&Scaled::new(&self.placed, &scales), &mut outbox)?;
        }
        for &prime in &terms.moduli {
            let triangles = match &self.sums {
                Some(sums) => sums.shares(terms.code(), prime, &self.run)?,
                None => triangle::blindings(terms.code(), prime, terms.size(), &self.run)?,
            };
            let mut packed = vec![Vec::new(); triangles.len()];
            for (triangle, bytes) in triangles.iter().zip(&mut packed) {
                pack(triangle.host()?.values(), bytes);
            }
            outbox.write(|worker, sealer| sealer.write(&packed[worker]))?;
        }
        // A key may lie in a read-only folder. The shares are sound without the record.
        if let Err(cause) = self.record.save(self.key) {
            remark(Remark::Warning(format!(
                "{cause}. So this key can't warn you of a later study on nearly the same rows"
            )));
        }
        outbox.publish()
    }

    fn write_pieces(&self, values: &Scaled, outbox: &mut Outbox) -> Result<()> {
        let terms = &self.study.terms;
        let layout = terms.layout(values.shape().1)?;
        let device = Cpu::default();
        let owner = Owner::new(&layout, &device, 0, values, 1.0);
        let encode = |(piece, packed): (usize, &mut Vec<Vec<u8>>)| -> Result<()> {
            packed.iter_mut().for_each(Vec::clear);
            let staged = owner.stage(piece)?;
            let seed_of = |ring, mask| Ok(self.run.block_seed(piece, terms.moduli[ring], mask));
            for ring in 0..layout.rings.len() {
                let shares = owner.encode_with_seeds(&staged[0], ring..ring + 1, seed_of)?;
                for (share, bytes) in shares.iter().zip(&mut *packed) {
                    match share[0].seed {
                        Some(seed) => bytes.extend(seed.to_bytes()),
                        None => pack(share[0].matrix.host()?.values(), bytes),
                    }
                }
            }
            Ok(())
        };
        let room = (PARALLEL_BYTES / layout.batch_bytes(layout.rings.len())) as usize;
        let pieces = terms.pieces();
        let step = room.clamp(1, rayon::current_num_threads());
        let mut packed = vec![vec![Vec::new(); terms.workers.len()]; step];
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
