//! One table, written with random mixes of people's habits, must read as the clean one.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{Job, Problem, names};
use crate::io::model::predict::Unseen;
use crate::io::options::Mark;

const TABLES: u64 = 400;
const REGIONS: [&str; 3] = ["east", "north", "west"];

/// The true values of a row: x, z and y in hundredths, a region, and a day of February 2024.
struct Row {
    numbers: [i64; 3],
    region: usize,
    day: u32,
}

/// How one table is written.
struct Writer {
    rng: StdRng,
    delimiter: &'static str,
    mark: char,
    quotes_text: bool,
    groups: bool,
    brackets: bool,
    /// What stands before and after the numbers of each column.
    units: [(&'static str, &'static str); 3],
    date: &'static str,
    has_index: bool,
}

impl Writer {
    fn new(mut rng: StdRng) -> Self {
        let dialects = [
            (",", '.'),
            (";", ','),
            ("\t", '.'),
            ("\t", ','),
            ("|", '.'),
            (",", ','),
        ];
        let (delimiter, mark) = *dialects.choose(&mut rng).unwrap();
        let units = [
            ("", ""),
            ("", ""),
            ("$", ""),
            ("", " €"),
            ("", "%"),
            ("SEK ", ""),
            ("", " m²"),
            ("", "kg"),
        ];
        Self {
            delimiter,
            mark,
            quotes_text: rng.random_bool(0.3),
            groups: rng.random_bool(0.3),
            brackets: rng.random_bool(0.3),
            units: [(); 3].map(|()| *units.choose(&mut rng).unwrap()),
            date: ["2024-02-DD", "DD.02.2024", "02/DD/2024", "DD Feb 2024"]
                .choose(&mut rng)
                .unwrap(),
            has_index: rng.random_bool(0.3),
            rng,
        }
    }

    fn sometimes(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        let roles = *choices.choose(&mut self.rng).unwrap();
        self.rng.random_bool(0.25).then_some(roles)
    }

    fn number(&self, hundredths: i64, column: usize) -> String {
        let whole = hundredths.abs() / 100;
        let fraction = hundredths.abs() % 100;
        let gap = if self.mark == '.' { ',' } else { '.' };
        let whole = match self.groups && whole > 999 {
            true => format!("{}{gap}{:03}", whole / 1000, whole % 1000),
            false => whole.to_string(),
        };
        let (before, after) = self.units[column];
        let size = format!("{before}{whole}{}{fraction:02}{after}", self.mark);
        match (hundredths < 0, self.brackets) {
            (false, _) => size,
            (true, true) => format!("({size})"),
            (true, false) => format!("-{size}"),
        }
    }

    /// Writes a line with an index, two texts and three numbers.
    fn line(&self, index: &str, texts: [&str; 2], numbers: [String; 3]) -> String {
        let field = |text: &str, is_text: bool| {
            let is_quoted =
                text.contains(self.delimiter) || is_text && self.quotes_text && !text.is_empty();
            if is_quoted {
                format!("\"{text}\"")
            } else {
                text.to_owned()
            }
        };
        let index = self.has_index.then(|| field(index, false));
        let fields = index.into_iter().chain(texts.map(|it| field(it, true)));
        Vec::from_iter(fields.chain(numbers.map(|it| field(&it, false)))).join(self.delimiter)
    }

    /// Returns the text, and for each of its rows the index in `rows`, or `None` for an incomplete
    /// one.
    fn write(&mut self, rows: &[Row]) -> (String, Vec<Option<usize>>) {
        let index = *["", "Unnamed: 0", "...1", "index"]
            .choose(&mut self.rng)
            .unwrap();
        let mut heading =
            vec![self.line(index, ["region", "day"], ["x", "z", "y"].map(String::from))];
        if self.rng.random_bool(0.25) {
            heading.push(self.line("", ["", ""], ["m", "1/s", "[t]"].map(String::from)));
        }
        heading.extend(
            self.sometimes(&["-----------------", "=====+====="])
                .map(String::from),
        );
        let title = self.sometimes(&[
            "Sales by region",
            "# exported today, by us",
            "Umsätze 2024\n",
        ]);
        let mut lines = Vec::from_iter(title.map(String::from));
        lines.extend(heading.clone());
        let mut places = Vec::new();
        for (place, row) in rows.iter().enumerate() {
            let day = self.date.replace("DD", &format!("{:02}", row.day));
            let numbers = [0, 1, 2].map(|column| self.number(row.numbers[column], column));
            lines.push(self.line(
                &(2 * place).to_string(),
                [REGIONS[row.region], &day],
                numbers,
            ));
            places.push(Some(place));
            match self.rng.random_range(0..30) {
                _ if place + 1 == rows.len() => {}
                0 => lines.push("# the next batch, from May".to_owned()),
                1 => lines.extend(heading.clone()),
                2 => lines.push(String::new()),
                3 | 4 => {
                    let marks = ["", "NA", ".", ".b", "\\N", "NULL"];
                    let cells = [(); 3].map(|()| marks.choose(&mut self.rng).unwrap().to_string());
                    lines.push(self.line(
                        &(2 * place + 1).to_string(),
                        [REGIONS[row.region], &day],
                        cells,
                    ));
                    places.push(None);
                }
                5 => {
                    lines.push(self.line("", ["", ""], [(); 3].map(|()| String::new())));
                    places.push(None);
                }
                _ => {}
            }
        }
        if let Some(label) = self.sometimes(&["Total", "Insgesamt", "Σύνολο", "Jumlah", ""]) {
            let sum =
                |column: usize| self.number(rows.iter().map(|it| it.numbers[column]).sum(), column);
            lines.push(self.line("", [label, ""], [0, 1, 2].map(sum)));
        }
        let footers = [
            "\nSource: survey of 2024",
            "(12 rows)",
            "* vorläufig, ohne Gewähr\n© Amt",
        ];
        lines.extend(self.sometimes(&footers).map(String::from));
        let line_end = *["\n", "\r\n"].choose(&mut self.rng).unwrap();
        (lines.join("\n").replace('\n', line_end) + line_end, places)
    }
}

fn rows(rng: &mut StdRng) -> Vec<Row> {
    let row = |place: usize| Row {
        numbers: [(); 3].map(|()| rng.random_range(-20_000..200_000)),
        region: place % 3,
        day: if place == 2 {
            20
        } else {
            rng.random_range(1..=29)
        },
    };
    let mut rows: Vec<_> = (0..30).map(row).collect();
    rows.truncate(rng.random_range(6..30));
    rows
}

/// Computes the features and the target of a row, with none of the reader's code.
fn coded(row: &Row) -> [f64; 6] {
    let [x, z, y] = row.numbers.map(|hundredths| hundredths as f64 / 100.0);
    let [north, west] = [1, 2].map(|region| f64::from(row.region == region));
    [north, west, f64::from(19_753 + row.day), x, z, y]
}

#[test]
fn every_mix_of_habits_gives_the_clean_table_and_its_predictions() {
    let job = Job::with(|job| job.selection.dates = names(&["day"]));
    let coefficients = [3.0, 5.0, 0.5, 2.0, -1.0];
    let clean =
        "region,day,x,z,y\neast,2024-01-01,1,1,1\nnorth,2024-01-01,1,1,1\nwest,2024-01-01,1,1,1\n";
    let model = job.model(
        &(clean.to_owned() + clean.split_once('\n').unwrap().1),
        &coefficients,
    );
    for seed in 0..TABLES {
        let mut rng = StdRng::seed_from_u64(seed);
        let rows = rows(&mut rng);
        let mut writer = Writer::new(rng);
        let (text, places) = writer.write(&rows);
        let mut job = Job::with(|job| job.selection.dates = names(&["day"]));
        job.options.sizes.chunk = writer.rng.random_range(20..2000);
        job.options.sizes.memory = writer.rng.random_range(0..4000);
        if writer.rng.random_bool(0.2) {
            job.options.decimal = Some(if writer.mark == '.' {
                Mark::Point
            } else {
                Mark::Comma
            });
        }

        let numbers: Vec<_> = rows.iter().map(coded).collect();
        let expected = Problem::new(&["region=north", "region=west", "day", "x", "z"], &numbers);
        let found = job.problem(&text).map(|problem| problem.dropped(0));
        assert_eq!(
            found.map_err(|it| it.to_string()),
            Ok(expected),
            "seed {seed}:\n{text}"
        );

        let predict = |row: usize| {
            let terms = numbers[row].iter().zip(coefficients);
            terms.fold(100.0, |sum, (value, coefficient)| sum + value * coefficient)
        };
        let expected: Vec<_> = places.iter().map(|place| place.map(predict)).collect();
        let found = job.predict(&model, &text, Unseen::Error);
        assert_eq!(
            found.map_err(|it| it.to_string()),
            Ok(expected),
            "seed {seed}:\n{text}"
        );
    }
}

#[cfg(feature = "study")]
#[test]
fn every_mix_of_habits_is_described_for_a_study_as_the_clean_table() {
    use super::file;
    use crate::study::{Description, Disclosure, Key, Table};

    let folder = tempfile::tempdir().unwrap();
    let key = Key::create(folder.path().join("owner")).unwrap();
    let job = Job::with(|job| job.selection.dates = names(&["day"]));
    let disclosure = Disclosure {
        min_count: 0,
        ..Disclosure::default()
    };
    // The digest is of every value, so equal ones mean that the same table would be shared.
    let describe = |text: &str| {
        let table = Table::read(&[file(text)], &job.options, &job.selection, None, drop);
        let table = table.unwrap_or_else(|error| panic!("{error}:\n{text}"));
        let description = Description::new(&table, &key, &disclosure).unwrap();
        let path = folder.path().join("owner.json");
        description.save(&path).unwrap();
        let saved: serde_json::Value =
            serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let digest = saved["owner"]["facts"]["data_digest"].as_str().unwrap();
        (description.columns().join(","), digest.to_owned())
    };
    for seed in 0..TABLES / 4 {
        let mut rng = StdRng::seed_from_u64(seed);
        let rows = rows(&mut rng);
        let line = |row: &Row| {
            let [.., x, z, y] = coded(row);
            format!(
                "{},2024-02-{:02},{x},{z},{y}\n",
                REGIONS[row.region], row.day
            )
        };
        let clean = "region,day,x,z,y\n".to_owned() + &rows.iter().map(line).collect::<String>();
        let (text, _) = Writer::new(rng).write(&rows);
        assert_eq!(describe(&text), describe(&clean), "seed {seed}:\n{text}");
    }
}
