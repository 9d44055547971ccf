//! An owner's steps: `describe` and `share`.

use std::cell::RefCell;
use std::path::PathBuf;

use anyhow::{Context, Result};
use apcc::io::Remark;
use apcc::io::names::{count, list};
use apcc::study::{Description, Disclosure, Key, PublicKey, Table};
use clap::Args;
use serde_json::json;

use super::party::{Party, Said, check_output, names};
use crate::cli::{output, reading};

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
    columns: reading::Columns,
    #[command(flatten)]
    reading: reading::Flags,
}

impl Describe {
    pub fn run(&self) -> Result<Said> {
        let key = Key::open(&self.key)?;
        check_output(&self.output, self.data.iter().chain([&self.key]))?;
        let (options, selection) = (self.reading.options(), self.columns.selection());
        let (name, path) = (key.public().name(), self.output.display().to_string());
        let table = Table::read(
            &self.data,
            &options,
            &selection,
            self.id.as_deref(),
            output::tell,
        )
        .with_context(|| format!("can't describe {name}'s table"))?;
        let mut disclosure = Disclosure::default();
        (disclosure.list_ids, disclosure.min_count) = (self.list_ids, self.min_count);
        let description = Description::new(&table, &key, &disclosure)?;
        description.save(&self.output)?;
        let (rows, columns) = (table.rows(), description.columns());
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
        Ok((
            text,
            json!({ "owner": name, "rows": rows, "columns": columns, "output": path }),
        ))
    }
}

#[derive(Debug, Args)]
pub struct Share {
    #[command(flatten)]
    party: Party,
    /// The table that you described. It is read as it was then
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// A folder with the .pub files that the workers and the analyst gave you themselves
    #[arg(long, value_name = "DIR")]
    trust: PathBuf,
    /// The folder for the shares
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
}

impl Share {
    pub fn run(&self) -> Result<Said> {
        let ((study, key), trusted) = (self.party.open()?, PublicKey::open_all(&self.trust)?);
        let name = key.public().name();
        let table = (study.read_table(&key, &self.data, output::tell))
            .with_context(|| format!("can't share {name}'s table"))?;
        let [notes, warnings] = [(); 2].map(|()| RefCell::new(Vec::new()));
        let paths = study.share(
            &table,
            &key,
            &trusted,
            &self.output,
            |remark| match remark {
                Remark::Note(note) => notes.borrow_mut().push(note),
                Remark::Warning(warning) => {
                    output::warn(&warning);
                    warnings.borrow_mut().push(warning);
                }
            },
        )?;
        let notes = notes.into_inner();
        let mut text = format!("Who can learn what:\n- {}.\nNext:", notes.join(";\n- "));
        let mut files = Vec::new();
        for (path, worker) in paths.iter().zip(names(study.workers())) {
            text += &format!("\n  send {} to {worker}", path.display());
            files.push(json!({ "path": path.display().to_string(), "recipient": worker }));
        }
        let json = json!({
            "owner": name,
            "study": study.fingerprint(),
            "files": files,
            "disclosure": notes,
            "warnings": warnings.into_inner(),
        });
        Ok((text, json))
    }
}
