//! Dates, against days that Python's `datetime` counted.

use super::{Job, assert_fails, names};
use crate::io::error::Result;
use crate::io::model::predict::Unseen;
use crate::io::options::DateOrder::{self, DayFirst, MonthFirst};

/// 2024-02-01 and 2024-02-29.
const FIRST: f64 = 19754.0;
const LEAP: f64 = 19782.0;

fn job(order: Option<DateOrder>) -> Job {
    Job::with(|job| (job.selection.dates, job.options.date_order) = (names(&["day"]), order))
}

fn table(cells: &[&str]) -> String {
    cells
        .iter()
        .fold("day;y\n".to_owned(), |text, cell| text + cell + ";1\n")
}

fn read(cells: &[&str], order: Option<DateOrder>) -> Result<Vec<f64>> {
    Ok(job(order)
        .problem(table(cells))?
        .rows
        .iter()
        .map(|row| row[0])
        .collect())
}

#[test]
fn a_column_shows_its_own_order() {
    for cells in [
        ["2024-02-01", "2024-02-29"],
        ["2024/2/1", "2024.02.29"],
        ["20240201", "20240229"],
        ["2024-02", "2024年2月29日"],
        ["01/02/2024", "29/02/2024"],
        ["1.2.2024", "29.2.2024"],
        ["2/1/2024", "2/29/2024"],
        ["01FEB2024", "February 29, 2024"],
        ["1-Feb-24", "29 Feb 2024"],
    ] {
        assert_eq!(read(&cells, None).unwrap(), [FIRST, LEAP], "{cells:?}");
    }
    assert_eq!(
        read(&["1969-12-31", "NA", "1900-03-01"], None).unwrap(),
        [-1.0, -25508.0]
    );
}

#[test]
fn a_time_is_a_fraction_of_its_day_in_utc() {
    for cell in [
        "2024-02-01T18:00:00Z",
        "2024-02-01 18:00",
        "2024-02-01 18:00:00.000 UTC",
        "2024-02-01T23:30:00+05:30",
        "2024-02-01 10:00:00 -0800",
        "Feb 1, 2024 6:00 PM",
    ] {
        assert_eq!(
            read(&[cell, "2024-02-29 12:00 am"], None).unwrap(),
            [FIRST + 0.75, LEAP],
            "{cell}"
        );
    }
}

#[test]
fn an_order_that_cannot_be_told_needs_its_flag() {
    let cells = ["01/02/2024", "02/02/2024"];
    assert_fails(read(&cells, None), &["line 2, column 1", "--date-order"]);
    assert_eq!(read(&cells, Some(DayFirst)).unwrap(), [FIRST, FIRST + 1.0]);
    assert_eq!(
        read(&cells, Some(MonthFirst)).unwrap(),
        [FIRST - 30.0, FIRST + 1.0]
    );
    let short = ["01/02/24", "29/02/24"];
    assert_fails(read(&short, None), &["Pass --date-order dmy"]);
    assert_eq!(read(&short, Some(DayFirst)).unwrap(), [FIRST, LEAP]);
    assert_fails(
        read(&["13/02/2024", "02/13/2024"], None),
        &["line 3", "one order"],
    );
    assert_fails(
        read(&["01/02/2024", "13/02/2024"], Some(MonthFirst)),
        &["line 3", "mdy"],
    );
    for bad in [
        "2023-02-29",
        "2024-02-01 25:00",
        "2024-02-01 10:00 EST",
        "45000",
    ] {
        assert_fails(read(&["2024-02-01", bad], None), &["line 3", "not a date"]);
    }
}

#[test]
fn a_model_reads_new_dates_in_the_order_of_its_own() {
    let model = job(None).model(&table(&["2/1/2024", "2/29/2024"]), &[1.0]);
    let predict = |text| Job::default().predict(&model, text, Unseen::Error);
    assert_eq!(
        predict("day\n2/1/2024\n2024-02-29\n").unwrap(),
        [Some(100.0 + FIRST), Some(100.0 + LEAP)]
    );
    assert_fails(predict("day\n29/2/2024\n"), &["line 2", "--date-order"]);
}
