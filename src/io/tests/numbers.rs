//! Numbers as people write them.

use super::{Job, names};
use crate::io::error::Result;

/// A table with these cells in its first column. Its target has decimals after this `mark`.
fn table(cells: &[&str], mark: char) -> String {
    let row = |(row, cell): (usize, &&str)| format!("{cell};{row}{mark}5\n");
    "c;y\n".to_owned() + &cells.iter().enumerate().map(row).collect::<String>()
}

fn read(job: &Job, cells: &[&str], mark: char) -> Result<Vec<f64>> {
    let problem = job.problem(table(cells, mark))?;
    assert_eq!(problem.features, ["c"]);
    Ok(problem.rows.iter().map(|row| row[0]).collect())
}

#[test]
fn trimmings_leave_the_number_as_it_is_written() {
    for (cells, mark) in [
        (["$1,234.50", "-$2.00", "$-"], '.'),
        (["$ 1,234.50", "$ (2.00)", "$ -"], '.'),
        (["US$1234.5", "(US$2)", "US$0"], '.'),
        (["1.234,50 €", "-2 €", "0,- €"], ','),
        (["R$ 1.234,50", "R$ -2,00", "0"], ','),
        (["CHF 1'234.50", "CHF -2.-", "CHF 0"], '.'),
        (["Rs. 1,234.5", "Rs. -2", "Rs.0"], '.'),
        (
            ["1\u{A0}234,5\u{A0}zł", "\u{2212}2\u{A0}zł", "0\u{A0}zł"],
            ',',
        ),
        (["R1234.50", "-R2.00", "R0.00"], '.'),
        (["1234.5 (kg)", "-2 (kg)", "0 (kg)"], '.'),
        (["1234.5%", "-2 %", "0%"], '.'),
        (["%1234,5", "-%2", "%0"], ','),
        (["1234.5kg", "-2 kg", "0 kg"], '.'),
        (["1234.5 m/s2", "-2 m/s2", "0 m/s2"], '.'),
        (["1234.5 кг", "-2 кг", "0 кг"], '.'),
        (["1234.5°C", "–2°C", "0°C"], '.'),
        (["1234.5 years", "-2 years", "0 year"], '.'),
        (["1,234.50", "(2.00)", "0.00"], '.'),
        (["1234.5", "2-", "0"], '.'),
        (["1.2345D+03", "-2.d0", "0.0D+00"], '.'),
        (["1.2345×10^3", "-2", "0"], '.'),
        (["１２３４．５", "-٢", "0"], '.'),
    ] {
        assert_eq!(
            read(&Job::default(), &cells, mark).unwrap(),
            [1234.5, -2.0, 0.0],
            "{cells:?}"
        );
    }
    let lakhs = read(&Job::default(), &["₹12,34,567", "₹1,000", "₹5"], '.');
    assert_eq!(lakhs.unwrap(), [1_234_567.0, 1000.0, 5.0]);
}

#[test]
fn mixed_units_stop_and_are_never_called_missing() {
    for cells in [
        ["3 kg", "4 kg", "5 lb", "6 kg"],
        ["$3", "$4", "€5", "$6"],
        ["3%", "4%", "0.05", "6%"],
        ["3k", "4k", "1.5M", "6k"],
        ["3 Pfund", "4 Pfund", "5 Zentner", "6 Pfund"],
    ] {
        let message = read(&Job::default(), &cells, '.').unwrap_err().to_string();
        assert!(
            message.contains("line 4, column 1") && message.contains("mixed"),
            "{message}"
        );
        assert!(
            !message.contains("--missing") && !message.contains("--categorical"),
            "{message}"
        );
    }
}

#[test]
fn numbers_of_no_known_kind_stop_or_name_their_flag() {
    let job = Job::default();
    job.refuses(
        table(&["3.1 ± 0.2", "4.5 ± 0.1", "5.0 ± 0.3"], '.'),
        &["line 2", "not a number"],
    );
    let cells = ["Nu 300", "Nu 20", "Nu 1", "Nu 7", "Nu 1"];
    job.refuses(table(&cells, '.'), &["line 2", "--numeric \"c\""]);
    let job = Job::with(|job| job.selection.numeric = names(&["c"]));
    assert_eq!(
        read(&job, &cells, '.').unwrap(),
        [300.0, 20.0, 1.0, 7.0, 1.0]
    );
}

#[test]
fn the_missing_values_of_sas_stata_and_databases_are_known() {
    for mark in [".", ".a", ".Z", "._", "\\N", "(null)", "[NULL]"] {
        for unit in ["", " kg"] {
            let [one, two] = [1, 2].map(|number| format!("{number}{unit}"));
            let cells = [mark, &one, mark, &two, mark];
            assert_eq!(
                read(&Job::default(), &cells, '.').unwrap(),
                [1.0, 2.0],
                "{mark}"
            );
        }
    }
}

#[test]
fn a_code_far_from_the_values_gets_a_warning_whose_advice_works() {
    for code in ["-9999", "-99", "999", "-999.25", "9999999", "-9", "1e30"] {
        let job = Job::default();
        let cells = ["3", "1", code, "6"];
        read(&job, &cells, '.').unwrap();
        job.noted(&format!("warning: line 4, column 1 (\"c\"): {code} is far"));
        let job = Job::with(|job| job.options.missing = names(&[code]));
        assert_eq!(read(&job, &cells, '.').unwrap(), [3.0, 1.0, 6.0]);
    }
    for cells in [
        ["300", "999", "800"],
        ["-50", "-99", "20"],
        ["1", "2", "1234"],
    ] {
        let job = Job::default();
        read(&job, &cells, '.').unwrap();
        assert_eq!(job.notes.take(), "");
    }
}
