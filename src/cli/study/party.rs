//! The steps that any party of a study can take, `key` and `inspect`, and what all steps share.
//!
//! A party is an owner of data, a worker or the analyst. Owners send each worker a share, which is
//! their table in encoded form, and workers send their results to the analyst. Each party has a key
//! pair. Beside its secret key lies a ledger, which records the shares that the key has combined as
//! a worker.

use std::path::{Path, PathBuf};

use crate::io::atomic;
use crate::study::{Key, PublicKey, Study};
use anyhow::Result;
use clap::Args;
use serde_json::Value;

use crate::cli::output;

/// What a step prints: its text for people, and its object for `--json`.
pub type StepOutput = (String, Value);

// These arguments name the study, and the party that acts in it.
#[derive(Debug, Args)]
pub struct Party {
    /// The study file
    #[arg(value_name = "STUDY.json")]
    study: PathBuf,
    /// Your secret key
    #[arg(long = "as", value_name = "NAME.key")]
    key: PathBuf,
}

impl Party {
    pub fn open(&self) -> Result<(Study, Key)> {
        Ok((Study::open(&self.study)?, open_key(&self.key)?))
    }

    /// Fails if `output` can't be written, or would replace the study, a file of the key or an
    /// input.
    pub fn check_output(&self, output: &Path, key: &Key, inputs: &[PathBuf]) -> Result<()> {
        let own_files = key.own_files();
        check_output(output, inputs.iter().chain(&own_files).chain([&self.study]))
    }
}

/// Reads a secret key, and warns if others can read it too.
pub fn open_key(path: &Path) -> Result<Key> {
    let key = Key::open(path)?;
    if let Some(warning) = key.permission_warning() {
        output::warn(&warning);
    }
    Ok(key)
}

/// Fails if `output` can't be written, or would replace one of `inputs`.
pub fn check_output<'a>(output: &Path, inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    let inputs: Vec<_> = inputs.map(PathBuf::as_path).collect();
    Ok(atomic::check(output, &inputs)?)
}

pub fn names<'a>(keys: impl IntoIterator<Item = &'a PublicKey>) -> Vec<&'a str> {
    keys.into_iter().map(PublicKey::name).collect()
}

#[derive(Debug, Args)]
pub struct MakeKey {
    /// What the others will know you by: letters, digits, - and _. A folder may stand before it
    name: PathBuf,
}

impl MakeKey {
    pub fn run(&self) -> Result<StepOutput> {
        let key = Key::create(&self.name)?;
        let fingerprint = key.public().fingerprint();
        let path = |extension| self.name.with_extension(extension).display().to_string();
        let secret = path("key");
        let public = path("pub");
        let ledger = path("runs");
        let text = format!(
            "Wrote {secret}. Keep it to yourself.\n\
             Wrote {ledger}, its ledger. Keep it beside the key, which can't work without it.\n\
             Wrote {public}, with the fingerprint {fingerprint}.\n\
             Next: send {public} to the analyst and to each owner, by a way that they trust."
        );
        let json = key.creation_json();
        Ok((text, json))
    }
}

#[derive(Debug, Args)]
pub struct Inspect {
    #[command(flatten)]
    party: Party,
    /// A share or a result that is sealed to you
    file: PathBuf,
    /// Write its numbers to this folder, unencrypted, as p{modulus}.npy for each prime
    #[arg(long, value_name = "DIR")]
    dump: Option<PathBuf>,
}

impl Inspect {
    pub fn run(&self) -> Result<StepOutput> {
        let (study, key) = self.party.open()?;
        let inspection = study.inspect(&key, &self.file, self.dump.as_deref())?;
        let kind = if inspection.is_result {
            "result"
        } else {
            "share"
        };
        let next_step = if inspection.is_result { "fit" } else { "work" };
        let mut text = format!(
            "A whole {kind} from {} to {}, of run {}.\n\
             It stands at point {}, and the data at {:?}, modulo {:?}.\n",
            inspection.sender,
            inspection.recipient,
            inspection.runs.join(" with "),
            inspection.point,
            inspection.data_points,
            inspection.moduli
        );
        if let Some(folder) = &self.dump {
            text += &format!(
                "Wrote its residues to {}. Keep them to yourself.\n",
                folder.display()
            );
        }
        text += &format!("Next: it stays with you, for `apcc study {next_step}`.");
        let json = inspection.json();
        Ok((text, json))
    }
}
