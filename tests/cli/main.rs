//! The `apcc` binary, run as a user runs it.

#![cfg(feature = "cli")]

mod cases;
mod eval;
mod fit;
mod matmul;
#[cfg(target_os = "linux")]
mod memory;
mod parquet;
mod predict;
#[cfg(target_os = "linux")]
mod process;
mod reference;
mod statistics;
mod study;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use npyz::WriterBuilder;
use serde_json::Value;

/// A folder to run commands in, which holds the bundled table as `homes.csv`.
struct Desk(tempfile::TempDir);

/// What a command printed.
struct Printed {
    out: String,
    err: String,
}

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write(
            "homes.csv",
            include_str!("../../examples/data/synthetic.csv"),
        );
        desk
    }

    /// A desk that also has the files in one folder of fixtures.
    fn with_fixtures(folder: &str) -> Self {
        let desk = Self::new();
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
        for entry in fs::read_dir(fixtures.join(folder))
            .unwrap()
            .map(Result::unwrap)
        {
            fs::copy(entry.path(), desk.0.path().join(entry.file_name())).unwrap();
        }
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn save<T: npyz::AutoSerialize>(
        &self,
        name: &str,
        shape: &[u64],
        values: impl IntoIterator<Item = T>,
    ) {
        let file = std::io::BufWriter::new(fs::File::create(self.path(name)).unwrap());
        let options = npyz::WriteOptions::new().default_dtype().shape(shape);
        let mut writer = options.writer(file).begin_nd().unwrap();
        writer.extend(values).unwrap();
        writer.finish().unwrap();
    }

    fn load<T: npyz::Deserialize>(&self, name: &str) -> (Vec<u64>, Vec<T>) {
        let file = npyz::NpyFile::new(fs::File::open(self.path(name)).unwrap()).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    /// The names in one of its folders, sorted, hidden ones too.
    fn list(&self, folder: impl AsRef<Path>) -> Vec<String> {
        let entries = fs::read_dir(self.0.path().join(folder)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// `apcc` with the words of `line` as its arguments.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_apcc"));
        command.current_dir(&self.0).args(line.split_whitespace());
        command
    }

    #[track_caller]
    fn run(&self, line: &str) -> Printed {
        Printed::of(&mut self.command(line), &[0])
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).out).unwrap()
    }

    /// Checks that a command fails with no result, and says all of `words`.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let printed = Printed::of(&mut self.command(line), &[1, 2]);
        assert_eq!(printed.out, "");
        assert_says(&printed.err, words);
    }
}

impl Printed {
    /// Runs a command, which must end with one of these exit `codes`.
    #[track_caller]
    fn of(command: &mut Command, codes: &[i32]) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        let is_expected = output.status.code().is_some_and(|it| codes.contains(&it));
        assert!(is_expected, "{command:?}: {}\n{err}", output.status);
        Self { out, err }
    }

    /// One prediction a line.
    fn predictions(&self) -> Vec<Option<f64>> {
        let number = |line: &str| (!line.is_empty()).then(|| line.parse().unwrap());
        self.out.lines().map(number).collect()
    }
}

#[track_caller]
fn assert_says(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is not in:\n{text}");
    }
}

/// Checks each value to a relative `tolerance`, or an absolute one where it is below 1.
#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        let is_close = (found - expected).abs() <= tolerance * expected.abs().max(1.0);
        assert!(is_close, "found {found}, expected {expected}");
    }
}

/// The numbers in a JSON array, or the one number.
fn numbers(json: &Value) -> Vec<f64> {
    let items = json
        .as_array()
        .map_or(std::slice::from_ref(json), Vec::as_slice);
    items.iter().map(|item| item.as_f64().unwrap()).collect()
}

/// Values in [-1, 1] that follow no line.
fn wave(count: u32) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(|index| f64::from(index).powf(1.7).sin())
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    let desk = Desk::new();
    assert_says(&desk.run("--help").out, &["Examples:", "apcc fit"]);
    for name in ["fit", "predict", "eval", "completions"] {
        let help = desk.run(&format!("{name} --help")).out;
        assert_says(&help, &["Examples:", &format!("  apcc {name} ")]);
    }
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = desk.run(&format!("completions {shell}")).out;
        assert_says(&script, &["predict", "dump-shares"]);
    }
}
