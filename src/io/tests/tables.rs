//! The forms that a text table comes in.

use super::{Job, Problem, gzip, names};
use crate::io::limits;
use crate::io::options::{Delimiter, Header, Mark};

const CLEAN: &str = "a,b,y\n1234.5,-2,10\n0.25,4000,11.5\n7,5,12\n";
const ROWS: [[f64; 3]; 3] = [[1234.5, -2.0, 10.0], [0.25, 4000.0, 11.5], [7.0, 5.0, 12.0]];

fn clean() -> Problem {
    Problem::new(&["a", "b"], &ROWS)
}

fn headless() -> &'static str {
    CLEAN.split_once('\n').unwrap().1
}

#[test]
fn delimiters_quotes_and_line_ends() {
    let job = Job::default();
    for delimiter in [",", ";", "\t", " ", "|", ", ", " ; ", "   ", " \t"] {
        for line_end in ["\n", "\r\n", "\r", "\n\n", " \n \n"] {
            let text = CLEAN.replace(',', delimiter).replace('\n', line_end);
            job.reads(&text, &clean()).reads(text.trim_end(), &clean());
        }
        let fields = CLEAN.trim().replace(',', &format!("\"{delimiter}\""));
        job.reads(format!("\"{}\"", fields.replace('\n', "\"\n\"")), &clean());
    }
    job.reads(CLEAN.replace('\n', ",\n"), &clean());
    job.reads(
        format!("a,b,y\n{}", headless().replace('\n', ",\n")),
        &clean(),
    );
    job.reads(format!("a,b,y,,\n{}", headless()), &clean());
    job.reads(format!("{CLEAN},,\n,,\n\x1A"), &clean());
    job.noted("skipped 2 lines");
}

#[test]
fn a_delimiter_within_values_does_not_win() {
    let expected = Problem::new(&["a"], &[[1.5, 2.5]; 30]);
    for (header, row) in [
        ("a y", "1,5 2,5"),
        ("a t y", "1,5 k 2,5"),
        ("a t y", "1.5 k,l 2.5"),
        ("t;u;v;w;x;a;y", "k;l;m;n;o;1,5;2,5"),
        ("t,u,a,y", "k;l,m,1.5,2.5"),
        ("a,t,y", "1.5,k|7|m,2.5"),
        ("a,t,y", "1.5,flat 1 2 3 4 5 b,2.5"),
        ("Three word title\na\tt\ty", "1.5\tk\t2.5"),
    ] {
        let text = format!("{header}\n{}", format!("{row}\n").repeat(30));
        Job::default().reads(text, &expected);
    }
}

#[test]
fn quoted_names_keep_delimiters_quotes_and_line_breaks() {
    let text = format!("\"a, \"\"net\"\"\", \"b\r\n(kg)\",y\n{}", headless());
    Job::default().reads(text, &Problem::new(&["a, \"net\"", "b\n(kg)"], &ROWS));
}

#[test]
fn encodings_and_gzip() {
    let text = CLEAN.replace('a', "größe€");
    let job = Job::default();
    let expected = Problem::new(&["größe€", "b"], &ROWS);
    for text in [text.clone(), format!("\u{FEFF}{text}")] {
        job.reads(&text, &expected);
        job.reads(gzip(text.as_bytes()), &expected);
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let wide: Vec<_> = text.encode_utf16().flat_map(order).collect();
            job.reads(&wide, &expected).reads(gzip(&wide), &expected);
        }
    }
    job.reads(text.replace('ö', "o\u{308}"), &expected);
    job.reads(encoding_rs::WINDOWS_1252.encode(&text).0, &expected);
    job.noted("Windows-1252");

    let mixed = [b"gr\xF6", &text.as_bytes()["grö".len()..]].concat();
    job.reads(mixed, &expected);
    job.reads(
        CLEAN.replace('a', "a\u{A0}b"),
        &Problem::new(&["a b", "b"], &ROWS),
    );

    let russian = CLEAN.replace('a', "вес");
    let job = Job::with(|job| job.options.encoding = "windows-1251".parse().ok());
    let bytes = encoding_rs::WINDOWS_1251.encode(&russian).0;
    job.reads(bytes, &Problem::new(&["вес", "b"], &ROWS));

    let packed = gzip(CLEAN.as_bytes());
    job.refuses(&packed[..packed.len() - 9], &["gzip", "cut short"]);
    job.refuses(b"PK\x03\x04rest", &[".xlsx", "save it as CSV"]);
}

#[test]
fn decimal_marks_and_thousands() {
    for text in [
        "a;b;y\n1234,5;-2;10\n0,25;4000;11,5\n7;5;12",
        "a;b;y\n1.234,5;-2;10\n,25;4.000;11,5\n7;5;12",
        "a\tb\ty\n1\u{A0}234,5\t\u{2212}2\t10\n2,5e-1\t4 000\t11,500\n7\t5\t12",
        "a;b;y\n1'234.5;-2;10\n0.25;4'000;11.500\n7;5;12",
        "a,b,y\n\"1,234.5\",-2,10\n0.25,\"4,000\",11.5\n7,5,12",
        "a,b,y\n\"1234,5\",-2,10\n\"0,25\",4000,\"11,5\"\n7,5,12",
        "a,b,y\n1.2345E+3,-2.0,+10\n.25,4e3,11.5\u{A0}\n7.,5.000,12",
    ] {
        Job::default().reads(text, &clean());
    }
    let job = Job::default();
    let thousands = Problem::new(&["a"], &[[1234.0, 0.5], [-5.0, 2.0]]);
    job.reads("a;y\n1.234;0,5\n-5;2", &thousands);
    job.noted("the point in \"a\" is read as a thousands separator");
}

#[test]
fn a_number_that_reads_two_ways_needs_a_flag() {
    let as_read = |value| Problem::new(&["a"], &[[5.0, 1.0], [value, 2.0]]);
    let under = |mark| Job::with(|job| job.options.decimal = Some(mark));
    let point = "a;y\n5;1\n1.234;2";
    let comma = "a;y\n5;1\n1,234;2";
    for text in [point, comma] {
        Job::default().refuses(text, &["line 3, column 1", "234", "--decimal"]);
    }
    under(Mark::Point).reads(point, &as_read(1.234));
    under(Mark::Point).reads(comma, &as_read(1234.0));
    under(Mark::Comma).reads(point, &as_read(1234.0));
    under(Mark::Comma).reads(comma, &as_read(1.234));
    Job::default().reads(point.replace(';', ","), &as_read(1.234));
    under(Mark::Comma).refuses(CLEAN, &["line 3, column 3", "--decimal comma"]);
    Job::default().refuses("a;y\n1.5;1\n2,5;2", &["line 3, column 1", "1.5", "2,5"]);
}

#[test]
fn titles_and_comments_above_the_header() {
    let job = Job::default();
    for title in [
        "Sales\n",
        "Sales, by region, 2024\n\n",
        "Sales,,\n,,\n",
        "\"Sales\" report\nExported,2024-01-31\nRows,3\n\n",
        "# made by a script, version 2, in May\n# second line\n",
        "Inputs,,Output\n",
    ] {
        job.reads(format!("{title}{CLEAN}"), &clean());
        job.noted("skipped a title");
    }
    job.reads(format!("sep=:\r\n{}", CLEAN.replace(',', ":")), &clean());
    job.reads(format!("# {CLEAN}"), &clean());
    job.reads(format!("# {}", CLEAN.replace(',', " ")), &clean());

    let two_headers = format!("p,q,r\n{CLEAN}");
    job.reads(&two_headers, &Problem::new(&["p", "q"], &ROWS))
        .noted("--skip 1");
    Job::with(|job| job.options.skip = 1).reads(&two_headers, &clean());
    Job::with(|job| job.options.skip = 9).refuses(CLEAN, &["no rows below line"]);
}

#[test]
fn a_table_with_no_header_keeps_its_first_row() {
    let job = Job::default();
    let expected = Problem::new(&["x1", "x2"], &ROWS);
    for title in ["", "Sales\n", "# a comment, here\n"] {
        job.reads(format!("{title}{}", headless()), &expected);
        job.noted("no header");
    }
    job.reads(headless().replace('\n', ",\n"), &expected);
    job.noted("spare separator");
    job.refuses(format!("#REF!,1,2\n{}", headless()), &["line 1"]);
    job.reads(format!("NA,?,1\n{}", headless()), &expected.dropped(1));
    job.refuses(format!("1,2\n{}", headless()), &["line 1 has 2 fields"]);
}

#[test]
fn a_first_line_that_may_be_names_or_data_needs_a_flag() {
    let under = |header| Job::with(|job| job.options.header = header);
    for (first, a, b) in [
        ("0,1,2", "0", "1"),
        ("2019,2020,2021", "2019", "2020"),
        ("a,1,2", "a", "1"),
    ] {
        let text = format!("{first}\n{}", headless());
        Job::default().refuses(&text, &["line 1", "--header"]);
        under(Header::Yes).reads(&text, &Problem::new(&[a, b], &ROWS));
    }
    let expected = Problem::new(&["x1"], &[[0.0, 1.0], [0.5, 3.0]]);
    under(Header::No).reads("0,1\n0.5,3", &expected);
}

#[test]
fn row_labels_of_pandas_and_r_are_left_out() {
    let job = Job::default();
    for header in [",a,b,y", "\"\",\"a\",\"b\",\"y\"", "\"a\",\"b\",\"y\""] {
        let rows = headless().lines().enumerate();
        let rows = rows.map(|(label, row)| format!("\n\"{label}\",{row}"));
        job.reads(header.to_owned() + &rows.collect::<String>(), &clean());
        job.noted("rows' labels");
    }
}

#[test]
fn broken_tables_are_refused_with_their_line() {
    let job = Job::default();
    job.refuses("", &["empty"]);
    job.refuses("\n \n", &["no rows"]);
    job.refuses("a,b,y\n", &["no rows"]);
    job.refuses(
        format!("{CLEAN}\n1,2\n"),
        &["line 6 has 2 fields", "cut off"],
    );
    job.refuses(format!("{CLEAN}1,2,3,4\n3,4,5"), &["line 5 has 4 fields"]);
    job.refuses(
        "x,y\n1,2,5\n3,4,5\n",
        &["line 1 has 2 fields", "line 2 has 3"],
    );
    job.refuses(
        format!("{CLEAN}1,\"2,3\n4,5,6"),
        &["line 5, column 2", "quote"],
    );
    job.refuses(
        format!("{CLEAN}1,\"2,3\n4,\"5\",6"),
        &["line 5, column 2", "quote"],
    );
    job.refuses(CLEAN.replace(',', ":"), &["must hold numbers"]);
    Job::with(|job| job.options.delimiter = Some(Delimiter::Byte(b':')))
        .reads(CLEAN.replace(',', ":"), &clean());
}

#[test]
fn lines_and_columns_past_the_limits_are_refused() {
    let job = Job::default();
    let long = "1".repeat(limits::MAX_LINE_BYTES + 1);
    job.refuses(format!("{CLEAN}{long}\n"), &["line 5", "16 MiB"]);
    job.refuses(&long, &["line 1", "16 MiB"]);
    job.refuses(
        "1,".repeat(limits::MAX_COLUMNS) + "1\n",
        &["line 1", "100000 columns"],
    );
}

#[test]
fn missing_values_drop_their_rows() {
    for mark in [
        "", "NA", "NaN", "nan", "?", "N/A", "#N/A", "null", "\"\"", " ",
    ] {
        let job = Job::default();
        job.reads(
            format!("{CLEAN}1,{mark},3\n1,2,{mark}"),
            &clean().dropped(2),
        );
        job.noted("dropped 2 rows with a missing value, the first at line 5");
    }
    let job = Job::with(|job| job.options.missing = names(&["-", "-999"]));
    job.reads(format!("{CLEAN}1,-,3\n-999.0,2,3"), &clean().dropped(2));
    job.refuses("a,b,y\n1,,3\n,2,3", &["every row has a missing value"]);
}
