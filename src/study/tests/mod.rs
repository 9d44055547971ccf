//! What a user's commands can't reach: the inside of sealed files, and tiny fields.

mod files;
mod ledger;
mod results;
mod secrecy;

use std::path::PathBuf;

use ndarray::Array2;

use super::files::sealed;
use super::*;

/// A small study of two owners. The first parties are owners too, and the last is the analyst.
struct Scenario {
    folder: tempfile::TempDir,
    keys: Vec<Key>,
    tables: [Table; 2],
    study: Study,
}

/// Whole numbers that follow no line.
fn numbers(rows: usize, columns: usize, salt: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(row, at)| {
        ((row + salt).pow(2 + at as u32) % 101) as f64
    })
}

impl Scenario {
    fn new(split: Split, workers: usize, tolerate: usize) -> Self {
        let second = if split == Split::Rows {
            ["x", "y"]
        } else {
            ["u", "v"]
        };
        let tables = [(["x", "y"], 3), (second, 50)];
        let tables = tables.map(|(names, salt)| Table::new(&names, numbers(25, 2, salt)).unwrap());
        Self::of(split, tables, workers, tolerate)
    }

    fn of(split: Split, tables: [Table; 2], workers: usize, tolerate: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let key = |at| Key::create(folder.path().join(format!("p{at}"))).unwrap();
        let keys: Vec<_> = (0..workers).map(key).collect();
        let describe = |at: usize| Description::new(&tables[at], &keys[at], &Disclosure::default());
        let owners = vec![describe(0).unwrap(), describe(1).unwrap()];
        let public: Vec<_> = keys.iter().map(|key| key.public().clone()).collect();
        let mut proposal = Proposal::new(
            split,
            owners,
            public.clone(),
            public[workers - 1].clone(),
            "y",
        );
        proposal.tolerate = Some(tolerate);
        let study = Study::create(&proposal).unwrap();
        Self {
            folder,
            keys,
            tables,
            study,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn analyst(&self) -> &Key {
        self.keys.last().unwrap()
    }

    fn share(&self, study: &Study, owner: usize) -> Result<Vec<PathBuf>> {
        study.share(
            &self.tables[owner],
            &self.keys[owner],
            self.study.workers(),
            &self.folder,
            drop,
        )
    }

    fn work(&self, worker: usize) -> Result<PathBuf> {
        let shares = [0, 1].map(|owner| self.path(&format!("p{owner}-to-p{worker}.share")));
        let result = self.path(&format!("{worker}.result"));
        let options = WorkOptions::default();
        self.study
            .work(&self.keys[worker], &shares, &result, &options, drop)?;
        Ok(result)
    }

    fn results(&self) -> Vec<PathBuf> {
        (0..2).for_each(|owner| drop(self.share(&self.study, owner).unwrap()));
        (0..self.keys.len())
            .map(|at| self.work(at).unwrap())
            .collect()
    }

    /// Has a file's true sender seal it again, after a `change` to what it holds.
    fn reseal(&self, path: &PathBuf, change: impl FnOnce(&mut Vec<u8>)) {
        let file = std::fs::read(path).unwrap();
        let mut source = &file[..];
        let header = sealed::Header::read(&mut source).unwrap();
        let key = |bytes| {
            self.keys
                .iter()
                .find(|key| key.public().bytes == bytes)
                .unwrap()
        };
        let mut opener = sealed::Opener::new(source, header, key(header.recipient)).unwrap();
        let mut bytes = Vec::new();
        opener.read_into(usize::MAX, &mut bytes).unwrap_err();
        change(&mut bytes);
        let mut sealer = sealed::Sealer::new(Vec::new(), header, key(header.sender)).unwrap();
        sealer.write(&bytes).unwrap();
        std::fs::write(path, sealer.finish().unwrap()).unwrap();
    }
}
