//! The owner's step: from its table to a sealed share for each worker.
//!
//! A share is what the owner contributes, under random masks. The step has two halves, so that a
//! person can read who could learn what, and decide, before any file is written.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::error::{Result, system};
use super::files::history::Record;
use super::files::message::RunLabel;
use super::files::sealed::{FileKind, Sealer};
use super::owner_matrix::OwnerMatrix;
use super::run::Run;
use super::split::Contribution;
use super::statement::Statement;
use super::table::Table;
use super::terms::{Study, place_among};
use super::variable::coded_names;
use super::{consent, guards, scales};
use crate::engine::Warning;
use crate::field::packing::pack;
use crate::input::ScaledTable;
use crate::io::Remark;
use crate::io::atomic::Scratch;
use crate::io::names::quote;
use crate::keys::{Key, PublicKey};

/// An owner's table that has passed all checks for a study, and is ready to be shared.
pub struct PreparedShare<'a> {
    study: &'a Study,
    key: &'a Key,
    contribution: Box<dyn Contribution + 'a>,
    /// The secret from which all masks of these shares are derived.
    run: Run,
    /// What the owner notes of this study, to compare later ones with.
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

/// A file for each worker, sealed so that only it can read it. The files are written in a hidden
/// folder, and appear once all are whole.
pub(crate) struct ShareWriter<'a> {
    sealers: Vec<Sealer<File>>,
    scratch: Scratch,
    names: Vec<String>,
    folder: &'a Path,
}

impl<'a> ShareWriter<'a> {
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
                    study.header(FileKind::Share, key.public(), worker),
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

    /// Has `fill` write to each worker's file, given that worker's index.
    pub(crate) fn write(
        &mut self,
        fill: impl Fn(usize, &mut Sealer<File>) -> std::io::Result<()> + Sync,
    ) -> Result<()> {
        let sealers = self.sealers.par_iter_mut().enumerate();
        let outcome = sealers.try_for_each(|(worker, sealer)| fill(worker, sealer));
        outcome.map_err(system("write to", self.folder))
    }

    /// Moves the files into their folder. It does not wait for the disk, since a worker
    /// refuses a share that did not reach it whole.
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
        let matrix = OwnerMatrix::new(terms, owner, table)?;
        guards::check(
            facts.name(),
            table,
            &matrix.rows,
            &terms.columns,
            facts.min_count,
        )?;

        let names = coded_names(matrix.variables);
        let scales = scales::of_moments(&matrix, terms.precision)?;
        let mut statement = Statement::new(self, owner, table, &matrix.rows, &trusted)?;
        for loss in ScaledTable::new(&matrix, &scales).lost_digits(0, terms.precision, true) {
            let warning = Warning::from(loss).describe(|at| quote(&names[at]));
            statement.warnings.push(warning);
        }
        let rows = matrix.rows.clone();
        let contribution = terms.protocol().contribution(terms, matrix, scales)?;
        let run = Run::new(self, key, table, &contribution.computed_bytes());
        let record = Record::new(self, key, &run, table, &rows);
        record.compare_with_earlier(key, &mut statement)?;
        Ok(PreparedShare {
            study: self,
            key,
            contribution,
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
        let scales = self.contribution.scales_for_analyst();
        let label = RunLabel::new(self.study, self.key, &self.run, scales)?.to_bytes();
        let mut writer = ShareWriter::new(self.study, self.key, folder.as_ref())?;
        writer.write(|_, sealer| sealer.write(&label))?;
        self.contribution.write_pieces(&self.run, &mut writer)?;
        for &prime in &self.study.terms.moduli {
            let triangles = self.contribution.triangles(&self.run, prime)?;
            let mut packed = vec![Vec::new(); triangles.len()];
            for (triangle, bytes) in triangles.iter().zip(&mut packed) {
                pack(triangle.host()?.values(), bytes);
            }
            writer.write(|worker, sealer| sealer.write(&packed[worker]))?;
        }
        // A key may lie in a read-only folder. The shares are sound without the record.
        if let Err(cause) = self.record.save(self.key) {
            remark(Remark::Warning(format!(
                "{cause}. So this key can't warn you of a later study on nearly the same rows"
            )));
        }
        writer.publish()
    }
}
