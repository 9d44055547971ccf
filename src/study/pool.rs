//! The analyst's step: from the workers' results to the pooled moments.
//!
//! The results are values of one polynomial, so a certain number of them, the threshold, decodes.
//! Further results must lie on the same polynomial, which is how wrong ones are found.
//!
//! A *run* is the set of shares, or masked data, that one owner made for the study. Each worker has one
//! share of it, so an answer's `share` is the index of its worker.

use std::path::Path;
use std::time::Instant;

use super::error::{Error, Result, refuse, require};
use super::terms::{Study, place_among};
use super::triangle;
use super::variable::coded_names;
use crate::device::Kernels;
use crate::device::cpu::Cpu;
use crate::engine::{Checked, Privacy, Report, Warning};
use crate::field::{LongFloat, times_power_of_two};
use crate::input::Scale;
use crate::keys::Key;
use crate::pool::Transport;
use crate::receiver::{Answer, Receiver};
use crate::regression::Moments;
use crate::regression::rounds::{Gram, Precision};
use crate::regression::symmetric::Symmetric;
use crate::study::files::message::{Message, RunLabel};
use crate::study::files::sealed::FileKind;

/// What the analyst learns: the count, the sums and the sums of products of the pooled table.
#[derive(Debug, Clone)]
pub struct Pooled<'a> {
    pub(crate) study: &'a Study,
    pub(crate) moments: Moments,
}

impl Pooled<'_> {
    /// The sums, with a column for each of [`Self::columns`].
    pub fn moments(&self) -> &Moments {
        &self.moments
    }

    /// The study's columns, with a category as `column=level` for each of its levels.
    pub fn columns(&self) -> Vec<String> {
        coded_names(&self.study.terms.columns)
    }
}

/// The workers' results as they were read. All come from the same runs of the owners.
struct WorkerResults {
    answers: Vec<Answer>,
    /// The workers whose results are wrong on their face, since they hold numbers outside the field.
    malformed: Vec<usize>,
    /// The scales of all owners' columns, side by side.
    scales: Vec<Scale>,
}

impl Study {
    /// Decodes the workers' results, in any order.
    ///
    /// One result beyond the [threshold](Self::threshold) detects a wrong one. To correct wrong
    /// results takes two spare ones for each. A fit's report says what the results were checked
    /// against, and names the workers at fault.
    pub fn pool(&self, key: &Key, results: &[impl AsRef<Path>]) -> Result<Pooled<'_>> {
        let terms = &self.terms;
        let began = Instant::now();
        place_among([self.analyst()], key, "the analyst")?;
        let WorkerResults {
            answers,
            malformed,
            scales: owners_scales,
        } = self.read_results(key, results)?;
        let mut present: Vec<_> = answers.iter().map(|answer| answer.share).collect();
        present.extend(&malformed);

        let (sums, mut faulty) = self.decode(answers)?;
        faulty.extend(malformed);
        faulty.sort_unstable();
        let pooled = terms.protocol().pooled_gram(terms, &sums, owners_scales);
        let Some(pooled) = pooled.filter(|it| is_possible(&it.entries)) else {
            refuse!(
                WrongResult,
                "the results of {} decode to no table's sums, so one of them, or an owner's share, \
                 is wrong. Two more results can tell whose",
                self.worker_names(&present).join(", ")
            );
        };
        let input_bits = terms.owners().map(|it| it.input_bits).min();
        let gram = Gram {
            entries: pooled.entries,
            rows: terms.rows,
            error: 0.0,
            precision: Precision {
                input_bits: input_bits.unwrap_or(f64::MANTISSA_DIGITS),
                fixed_bits: Some(pooled.kept_bits),
                tolerance: 0.0,
            },
            report: Report {
                wall_seconds: began.elapsed().as_secs_f64(),
                rounding_estimate: times_power_of_two(1.0, -i64::from(pooled.kept_bits)),
                ..self.report(&present, faulty)
            },
        };
        Ok(Pooled {
            study: self,
            moments: Moments::from_scaled_gram(gram, &pooled.scales),
        })
    }

    fn worker_names(&self, workers: &[usize]) -> Vec<String> {
        let name = |&worker: &usize| self.workers()[worker].name().to_owned();
        workers.iter().map(name).collect()
    }

    /// Reads the results, and fails unless enough of them are well formed and all have the same runs.
    fn read_results(&self, key: &Key, paths: &[impl AsRef<Path>]) -> Result<WorkerResults> {
        let mut answers = Vec::<Answer>::new();
        let mut run_labels = Vec::<RunLabel>::new();
        let mut malformed = Vec::new();
        let mut first_flaw = None;
        let mut present = Vec::new();
        let mut scales = Vec::new();
        for path in paths {
            let mut message = Message::open(self, key, path.as_ref(), Some(FileKind::Result))?;
            let share = message.worker;
            let name = self.workers()[message.worker].name();
            require!(
                !present.contains(&share),
                Mismatch,
                "{} is that worker's second result",
                message.label
            );
            present.push(share);
            if run_labels.is_empty() {
                run_labels.clone_from(&message.run_labels);
                scales = self.scales_in(&message, key)?;
            }
            let is_other_run = |&at: &usize| run_labels[at].run != message.run_labels[at].run;
            if let Some(owner) = (0..run_labels.len()).find(is_other_run) {
                refuse!(
                    Mismatch,
                    "the results of {} and {name} come from different runs of {}'s `share`. Give \
                     only results of the same runs, or create a new study",
                    self.workers()[present[0]].name(),
                    self.owners()[owner].name()
                );
            }
            // An owner that repeats its run seals the same scales anew, so their bytes may differ.
            require!(
                message.run_labels == run_labels || self.scales_in(&message, key)? == scales,
                Mismatch,
                "the results of {} and {name} have different scales for the same runs, so an owner \
                 sent them shares of different tables. Create a new study",
                self.workers()[present[0]].name()
            );
            let triangle = |&prime| message.next_claimed_triangle(prime);
            let triangles = self.terms.moduli.iter().map(triangle);
            let triangles = triangles.collect::<Result<Vec<_>>>()?;
            message.finish()?;
            let results = triangles.into_iter().map(|it| Ok(vec![it?.into()]));
            match results.collect() {
                Ok(results) => answers.push(Answer { share, results }),
                Err(flaw) => {
                    malformed.push(share);
                    first_flaw.get_or_insert(flaw);
                }
            }
        }
        // As with any wrong result, the others stand only if they can check each other.
        if let Some(flaw) = first_flaw.filter(|_| answers.len() <= self.threshold()) {
            return Err(flaw);
        }
        let mut absent: Vec<_> = (0..self.workers().len()).collect();
        absent.retain(|worker| !present.contains(worker));
        require!(
            answers.len() >= self.threshold(),
            Mismatch,
            "too few results: the study needs {}, and has {}. There is none from {}. A worker may \
             work again on the same shares. If it is gone for good, create a new study from the \
             same descriptions with other workers, and have the owners share for that",
            self.threshold(),
            answers.len(),
            self.worker_names(&absent).join(", ")
        );
        Ok(WorkerResults {
            answers,
            malformed,
            scales,
        })
    }

    /// The scales that the owners sealed for the analyst, as a result passes them on.
    fn scales_in(&self, result: &Message, key: &Key) -> Result<Vec<Scale>> {
        let mut scales = Vec::new();
        for (owner, run_label) in result.run_labels.iter().enumerate() {
            scales.extend(run_label.scales(self, owner, key).ok_or_else(|| {
                Error::File(format!(
                    "{} can't be used: the scales from {} were altered. Leave it out, or have that \
                     worker work again",
                    result.label,
                    self.owners()[owner].name()
                ))
            })?);
        }
        Ok(scales)
    }

    /// Gives the lower triangle that the results agree on, and the workers that had to be left out.
    fn decode(&self, mut answers: Vec<Answer>) -> Result<(Vec<LongFloat>, Vec<usize>)> {
        // Decoding needs only the layout's code and primes, which don't depend on the number of columns.
        let layout = self.terms.layout(1)?;
        let device = Cpu::default();
        let receiver = Receiver::new(&layout, &device, 0.0)?;
        let present: Vec<_> = answers.iter().map(|answer| answer.share).collect();
        let spares = answers.len() - self.threshold();
        let mut faulty = Vec::new();
        loop {
            let sums = receiver.sums();
            if receiver.add_residues(&sums, 0, 0..layout.rings.len(), &answers)? {
                let decoded = receiver.finish(&sums)?;
                let length = triangle::length(self.terms.gram_size());
                return Ok((decoded[0].parts[0].long_row(0, length, |_| 0), faulty));
            }
            let found = self.locate(&answers)?;
            answers.retain(|answer| !found.contains(&answer.share));
            faulty.extend(&found);
            // With more left out, the rest could agree and be the wrong ones.
            require!(
                !found.is_empty() && 2 * faulty.len() <= spares,
                WrongResult,
                "the results of {} disagree, so at least one is wrong, and there are too few to \
                 tell which. It takes two spare results for each wrong one, and there are {spares}. \
                 Get more results, or have these workers work again",
                self.worker_names(&present).join(", ")
            );
        }
    }

    /// Finds the workers that are wrong in the first entry on which the answers disagree. It gives
    /// none if there are too few answers to tell.
    fn locate(&self, answers: &[Answer]) -> Result<Vec<usize>> {
        let shares: Vec<_> = answers.iter().map(|answer| answer.share).collect();
        for (at, &prime) in self.terms.moduli.iter().enumerate() {
            let locator = self
                .terms
                .code()
                .locator(prime, self.terms.protocol().degree(), &shares);
            let results = answers
                .iter()
                .map(|it| Ok(it.results[at][0].host()?.values()));
            let results = results.collect::<Result<Vec<&[i16]>>>()?;
            let of_entry = |entry: usize| locator.wrong_shares(|answer| results[answer][entry]);
            // A verdict lists the wrong workers, or is `None` if they can't be told.
            let mut verdicts = (0..results[0].len()).map(of_entry);
            if let Some(found) = verdicts.find(|it| it.as_deref() != Some(&[])) {
                return Ok(found.unwrap_or_default());
            }
        }
        Ok(Vec::new())
    }

    /// Reports which workers' results were `present`, and whether they could check each other.
    fn report(&self, present: &[usize], faulty: Vec<usize>) -> Report {
        let workers = self.workers().len();
        let is_checked = present.len() > self.threshold();
        let warning = match (is_checked, self.worker_names(&faulty)) {
            (false, _) => Some(Warning::Unchecked),
            (true, names) => (!names.is_empty()).then_some(Warning::Corrected { names }),
        };
        let pairing = self
            .terms
            .protocol()
            .pairs_by_position(&self.terms)
            .then_some(Warning::PairedByPosition);
        Report {
            device: Cpu::default().name(),
            transport: Transport::Files,
            encrypted: Some(true),
            workers,
            colluders: self.colluders(),
            privacy: Privacy::Perfect,
            moduli: self
                .terms
                .moduli
                .iter()
                .map(|it| it.value() as u32)
                .collect(),
            partition: vec![self.terms.blocks],
            thresholds: vec![self.threshold()],
            rounds: 1,
            subtasks_run: present.len(),
            subtasks_lost: workers - present.len(),
            checked: if is_checked {
                Checked::Spares
            } else {
                Checked::None
            },
            faulty_workers: faulty,
            warnings: warning.into_iter().chain(pairing).collect(),
            ..Report::without_rounds()
        }
    }
}

/// Tells whether each entry is within what Cauchy–Schwarz allows, as it seldom is after a wrong
/// residue. The margin covers the rounding of the norms.
fn is_possible(gram: &Symmetric) -> bool {
    let norms = (0..gram.size()).map(|at| gram.at(at, at).leading().sqrt());
    let norms: Vec<_> = norms.collect();
    triangle::places(gram.size()).all(|(row, column)| {
        gram.at(row, column).leading().abs() <= norms[row] * norms[column] * (1.0 + 1e-9)
    })
}
