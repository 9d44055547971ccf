//! What any party does: `key`, `inspect`, and opening a study with its key.

use std::path::{Path, PathBuf};

use crate::io::atomic;
use crate::study::{Key, PublicKey, Study};
use anyhow::Result;
use clap::Args;
use serde_json::Value;

use crate::cli::output;

/// What a step prints: for people, and under `--json`.
pub type Said = (String, Value);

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

    /// Fails if `output` can't be written, or would replace the study, a file of the key or an input.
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
    pub fn run(&self) -> Result<Said> {
        let key = Key::create(&self.name)?;
        let fingerprint = key.public().fingerprint();
        let [secret, public, ledger] =
            ["key", "pub", "runs"].map(|it| self.name.with_extension(it).display().to_string());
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
    /// Write its residues there, unencrypted, as p{modulus}.npy
    #[arg(long, value_name = "DIR")]
    dump: Option<PathBuf>,
}

impl Inspect {
    pub fn run(&self) -> Result<Said> {
        let (study, key) = self.party.open()?;
        let found = study.inspect(&key, &self.file, self.dump.as_deref())?;
        let (kind, next) = match found.is_result {
            true => ("result", "fit"),
            false => ("share", "work"),
        };
        let mut text = format!(
            "A whole {kind} from {} to {}, of run {}.\n\
             It stands at point {}, and the data at {:?}, modulo {:?}.\n",
            found.sender,
            found.recipient,
            found.runs.join(" with "),
            found.point,
            found.data_points,
            found.moduli
        );
        if let Some(folder) = &self.dump {
            text += &format!(
                "Wrote its residues to {}. Keep them to yourself.\n",
                folder.display()
            );
        }
        text += &format!("Next: it stays with you, for `apcc study {next}`.");
        let json = found.json();
        Ok((text, json))
    }
}
