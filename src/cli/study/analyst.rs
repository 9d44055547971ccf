//! The steps of a study's analyst, the party that fits the regression.
//!
//! `create` writes the study file from the descriptions that the owners published of their tables.
//! `fit` decodes the Gram matrix of the pooled table from the workers' results, and fits a model on
//! it.

use std::path::PathBuf;

use crate::LinearRegression;
use crate::io::Selection;
use crate::io::names::{count, list, quote};
use crate::study::{Description, Proposal, PublicKey, Split, Study};
use anyhow::Result;
use clap::{Args, ValueEnum};

use super::party::{Party, StepOutput, check_output, names};
use crate::cli::fit::Ridge;
use crate::cli::output;

#[derive(Debug, Clone, Copy, ValueEnum)]
enum SplitFlag {
    /// The owners have different columns of the same people
    Columns,
    /// The owners have the same columns of different people
    Rows,
}

#[derive(Debug, Args)]
pub struct Create {
    /// How the pooled table is split among its owners
    #[arg(long, value_enum)]
    split: SplitFlag,
    /// An owner's description; repeat it for each
    #[arg(long, value_name = "NAME.json", required = true)]
    owner: Vec<PathBuf>,
    /// A worker's public key; repeat it for each. They count from 0
    #[arg(long, value_name = "NAME.pub", required = true)]
    worker: Vec<PathBuf>,
    /// The public key of the party that fits
    #[arg(long, value_name = "NAME.pub")]
    analyst: PathBuf,
    /// The column to fit to, unless `fit` names another
    #[arg(long, value_name = "NAME")]
    target: String,
    /// Where to write the study file
    #[arg(long, short, value_name = "STUDY.json")]
    output: PathBuf,
    /// Workers that may pool their shares and still learn nothing
    #[arg(long, value_name = "L", default_value_t = 1)]
    colluders: usize,
    /// Results that may be missing [default: 1 if the workers allow it, else 0]
    #[arg(long, value_name = "S")]
    tolerate: Option<usize>,
    /// The bits that a value of its column's usual size keeps
    #[arg(long, value_name = "BITS", default_value_t = 53)]
    precision: u32,
    /// In these columns, spellings such as Yes and yes, or 1 and 1.0, are one level
    #[arg(long, value_name = "NAMES")]
    merge_levels: Vec<String>,
    /// In these columns they are different levels
    #[arg(long, value_name = "NAMES")]
    keep_levels: Vec<String>,
}

impl Create {
    pub fn run(&self) -> Result<StepOutput> {
        check_output(
            &self.output,
            self.owner.iter().chain(&self.worker).chain([&self.analyst]),
        )?;
        let mut proposal = Proposal::new(
            match self.split {
                SplitFlag::Columns => Split::Columns,
                SplitFlag::Rows => Split::Rows,
            },
            self.owner
                .iter()
                .map(Description::open)
                .collect::<Result<_, _>>()?,
            self.worker
                .iter()
                .map(PublicKey::open)
                .collect::<Result<_, _>>()?,
            PublicKey::open(&self.analyst)?,
            &self.target,
        );
        proposal.colluders = self.colluders;
        proposal.tolerate = self.tolerate;
        proposal.precision = self.precision;
        proposal.merge_levels.clone_from(&self.merge_levels);
        proposal.keep_levels.clone_from(&self.keep_levels);
        let study = Study::create(&proposal)?;
        study.save(&self.output)?;
        proposal.warnings().iter().for_each(|it| output::warn(it));

        let mut details = String::new();
        for (column, levels) in study.levels() {
            let quoted = Vec::from_iter(levels.iter().map(|level| quote(level)));
            details += &format!("{} has the levels {}.\n", quote(column), quoted.join(", "));
        }
        for (name, rows) in names(study.owners()).into_iter().zip(study.row_counts()) {
            details += &format!(
                "Of {name}'s rows it takes {}, and leaves out {} incomplete and {} unmatched.\n",
                rows.used, rows.incomplete, rows.unmatched
            );
        }
        if study.workers().len() == study.threshold() {
            details += "There is no spare worker, so the fit will be unchecked.\n";
        }

        let owners = names(study.owners());
        let workers = names(study.workers());
        let path = self.output.display().to_string();
        let text = format!(
            "Wrote {path}, a study of {} with the columns {}.\n{details}\
             The fit needs results from {} of the {} workers, and any {} of them learn nothing.\n\
             Next: send {path} to the owners ({}) and the workers ({}).",
            count(study.rows(), "row"),
            list(study.columns()),
            study.threshold(),
            workers.len(),
            study.colluders(),
            owners.join(", "),
            workers.join(", ")
        );
        let json = study.creation_json(&proposal, &self.output);
        Ok((text, json))
    }
}

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct Fit {
    #[command(flatten)]
    party: Party,
    /// The workers' results, in any order. Give all that came, since spare ones are a check
    #[arg(required = true)]
    results: Vec<PathBuf>,
    /// The column to fit to; may be repeated [default: the study's]
    #[arg(long, value_name = "NAME")]
    target: Vec<String>,
    /// The columns to fit on, as in a,b [default: all others]
    #[arg(long, value_name = "NAMES")]
    features: Vec<String>,
    /// Columns to leave out
    #[arg(long, value_name = "NAMES")]
    drop: Vec<String>,
    /// Minimize ‖Xw+b−y‖² + A‖w‖²; auto chooses A by generalized cross-validation
    #[arg(long, value_name = "A", default_value = "0")]
    ridge: Ridge,
    /// Fit through the origin
    #[arg(long)]
    no_intercept: bool,
    /// Save the model for `apcc predict`
    #[arg(long, short, value_name = "MODEL.json")]
    output: Option<PathBuf>,
}

impl Fit {
    pub fn run(&self) -> Result<StepOutput> {
        let (study, key) = self.party.open()?;
        if let Some(path) = &self.output {
            self.party.check_output(path, &key, &self.results)?;
        }
        let selection = Selection {
            targets: self.target.clone(),
            features: self.features.clone(),
            drop: self.drop.clone(),
            ..Selection::default()
        };
        let regression = self
            .ridge
            .apply(LinearRegression::new().intercept(!self.no_intercept));
        let fit = study
            .pool(&key, &self.results)?
            .fit(&selection, &regression)?;
        let summary = fit.summary();
        summary.warnings().iter().for_each(|it| output::warn(it));
        let mut text = summary.to_string();
        if let Some(path) = &self.output {
            fit.model().save(path)?;
            text += &format!(
                "\nNext: `apcc predict {} DATA` applies the model.",
                path.display()
            );
        }
        Ok((text, summary.json()))
    }
}
