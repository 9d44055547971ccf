//! The steps of an owner of data in a study.
//!
//! `describe` publishes a table's column names, the levels of its categories and its number of
//! rows. `share` tells the owner who could learn what, and then splits the table into shares: one
//! encrypted file for each worker, which alone reveals nothing of the values.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use crate::io::Remark;
use crate::io::names::{count, list};
use crate::study::{Description, Disclosure, PublicKey, Table};
use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;

use super::party::{Party, StepOutput, check_output, names, open_key};
use crate::cli::{output, table_flags};

#[derive(Debug, Args)]
pub struct Describe {
    /// Text tables, Parquet files or 2-D .npy files with the same columns
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Your secret key
    #[arg(long = "as", value_name = "NAME.key")]
    key: PathBuf,
    /// Where to write the description
    #[arg(long, short, value_name = "NAME.json")]
    output: PathBuf,
    /// The column by which owners of columns match their rows [default: the file's order]
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// Publish the ids themselves, so that the study can take those that all owners have
    #[arg(long, requires = "id")]
    list_ids: bool,
    /// The fewest rows in a level, and apart from a column's commonest value; 0 lifts all guards
    #[arg(long, value_name = "ROWS", default_value_t = Disclosure::default().min_count)]
    min_count: usize,
    #[command(flatten)]
    columns: table_flags::ColumnFlags,
    #[command(flatten)]
    reading: table_flags::ReadFlags,
}

impl Describe {
    pub fn run(&self) -> Result<StepOutput> {
        let key = open_key(&self.key)?;
        check_output(&self.output, self.data.iter().chain(&key.own_files()))?;
        let options = self.reading.options();
        let selection = self.columns.selection();
        let name = key.public().name();
        let path = self.output.display().to_string();
        let table = Table::read(
            &self.data,
            &options,
            &selection,
            self.id.as_deref(),
            output::print_remark,
        )
        .with_context(|| format!("can't describe {name}'s table"))?;
        let disclosure = Disclosure {
            list_ids: self.list_ids,
            min_count: self.min_count,
        };
        let description = Description::new(&table, &key, &disclosure)?;
        description.save(&self.output)?;
        let mut warnings = description.warnings();
        warnings.iter().for_each(|it| output::warn(it));
        warnings.extend(key.permission_warning());
        let rows = table.rows();
        let columns = description.columns();
        let text = format!(
            "Wrote {path}, of {} with the columns {}.\n\
             It shows their names and levels, {}and no value.\n\
             Next: read it, and send it to the analyst.",
            count(rows, "complete row"),
            list(&columns),
            match (self.list_ids, &self.id) {
                (true, _) => "every id, ",
                (_, Some(_)) => "a digest of the ids, ",
                _ => "",
            }
        );
        let json = json!({
            "owner": name,
            "rows": rows,
            "columns": columns,
            "output": path,
            "warnings": warnings,
        });
        Ok((text, json))
    }
}

#[derive(Debug, Args)]
pub struct ShareFlags {
    #[command(flatten)]
    party: Party,
    /// The table that you described. It is read as it was then
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// A folder with the .pub files that the other parties gave you themselves
    #[arg(long, value_name = "DIR")]
    trust: PathBuf,
    /// Go on only if the other owners are exactly these, as in a,b, each with its key in --trust
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    with: Option<Vec<String>>,
    /// Check everything and print who could learn what, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// The folder for the shares
    #[arg(long, short, value_name = "DIR", required_unless_present = "dry_run")]
    output: Option<PathBuf>,
}

impl ShareFlags {
    pub fn run(&self) -> Result<StepOutput> {
        let (study, key) = self.party.open()?;
        let trusted = PublicKey::open_all(&self.trust)?;
        let name = key.public().name();
        let table = (study.read_table(&key, &self.data, output::print_remark))
            .with_context(|| format!("can't share {name}'s table"))?;
        let prepared = study.prepare_share(&table, &key, &trusted, self.with.as_deref())?;
        let statement = prepared.statement();
        let mut text = format!(
            "Who can learn what of {name}'s table, in the study {}:\n{}",
            study.fingerprint(),
            bullets(&statement.disclosure)
        );
        let folder = self.output.as_ref().filter(|_| !self.dry_run);
        let is_interactive = io::stdin().is_terminal() && io::stderr().is_terminal();
        let must_ask = folder.is_some() && statement.needs_consent && is_interactive;
        if must_ask {
            write!(io::stderr(), "{text}")?;
        }
        statement.warnings.iter().for_each(|it| output::warn(it));
        if must_ask {
            ask_for_consent()?;
        }
        // If standard output goes to a file, that file must have the warnings too.
        if !statement.warnings.is_empty() && !io::stdout().is_terminal() {
            text += &format!("Warnings:\n{}", bullets(&statement.warnings));
        }

        let warnings = RefCell::new(statement.warnings.clone());
        warnings.borrow_mut().extend(key.permission_warning());
        let mut files = Vec::new();
        if let Some(folder) = folder {
            let paths = prepared.write(folder, |remark| {
                if let Remark::Warning(warning) = &remark {
                    warnings.borrow_mut().push(warning.clone());
                }
                output::print_remark(remark);
            })?;
            text += "Next:";
            for (path, worker) in paths.iter().zip(names(study.workers())) {
                text += &format!("\n  send {} to {worker}", path.display());
                files.push(json!({ "path": path.display().to_string(), "recipient": worker }));
            }
        } else {
            text += "Nothing was written.\nNext: if you agree, share without --dry-run.";
        }
        let other_owners = statement.other_owners.iter();
        let other_owners = other_owners.map(
            |it| json!({ "name": it.name, "columns": it.columns, "is_analyst": it.is_analyst }),
        );
        let json = json!({
            "owner": name,
            "study": study.fingerprint(),
            "files": files,
            "other_owners": Vec::from_iter(other_owners),
            "disclosure": statement.disclosure,
            "warnings": warnings.into_inner(),
        });
        Ok((text, json))
    }
}

/// Formats each sentence as an item of a list.
fn bullets(sentences: &[String]) -> String {
    sentences.iter().map(|it| format!("- {it}.\n")).collect()
}

/// Fails unless the person at the terminal answers yes.
fn ask_for_consent() -> Result<()> {
    write!(io::stderr(), "Share all the same? [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(
        ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()),
        "you did not agree, and nothing was written. Ask the analyst for a study that you can accept"
    );
    Ok(())
}
