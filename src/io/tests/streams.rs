//! Tables that are not held in memory, and tables in several files.

use std::io::Cursor;

use super::{Job, Problem, arrays, assert_fails, file, gzip, names};
use crate::io::format;
use crate::io::format::request::Request;
use crate::io::source::origin::Origin;
use crate::io::table::storage::Spool;
use crate::{Engine, LinearRegression, StandardErrors};

/// Holds no cell in memory, and hands the engine some 50 rows at a time.
fn spooling(change: impl FnOnce(&mut Job)) -> Job {
    let mut job = Job::with(change);
    job.options.sizes.memory = 0;
    job.options.sizes.batch = 3000;
    job
}

fn value(index: usize) -> f64 {
    ((index as f64).powf(1.7).sin() * 4096.0).round() / 64.0
}

#[test]
fn a_fit_in_batches_has_the_bits_of_one_in_memory() {
    let row = |row: usize| {
        let a = if row % 17 == 3 {
            String::new()
        } else {
            value(row).to_string()
        };
        let [y, z] = [1000, 2000].map(|offset| value(row + offset));
        format!(
            "{a},{},{},k{},{y},{z}\n",
            ["p", "q", "r"][row % 3],
            row % 4,
            row % 11
        )
    };
    let files = [file(
        "a,c,w,g,y,z\n".to_owned() + &(0..400).map(row).collect::<String>(),
    )];
    let choose = |job: &mut Job| {
        job.selection.targets = names(&["y", "z"]);
        job.selection.weights = Some("w".into());
        job.selection.cluster = Some("g".into());
    };
    let engine = Engine::builder().build().unwrap();
    let regression = LinearRegression::new().standard_errors(StandardErrors::Clustered);
    let [whole, batched] = [Job::with(choose), spooling(choose)].map(|job| {
        job.design_of(&files)
            .unwrap()
            .fit(&engine, &regression)
            .unwrap()
    });
    for (whole, batched) in whole.linear_models().iter().zip(batched.linear_models()) {
        assert_eq!(whole.coefficients(), batched.coefficients());
        assert_eq!(whole.standard_errors(), batched.standard_errors());
        assert!(batched.report().rounds > whole.report().rounds + 5);
    }
}

#[test]
fn an_array_on_disk_gives_the_rows_of_one_in_memory() {
    let rows = 700;
    let width = 400;
    let values = || {
        (0..rows * width).map(|index| {
            if index == 5000 {
                f64::NAN
            } else {
                value(index)
            }
        })
    };
    for (descr, bytes) in [
        (
            "'<f8'",
            values().flat_map(f64::to_le_bytes).collect::<Vec<_>>(),
        ),
        (
            "'>f4'",
            values().flat_map(|it| (it as f32).to_be_bytes()).collect(),
        ),
    ] {
        for fortran in [false, true] {
            let bytes = arrays::file(1, descr, fortran, &format!("({rows}, {width})"), &bytes);
            let expected = Job::default().problem(&bytes).unwrap();
            assert_eq!(expected.dropped, 1);
            for bytes in [gzip(&bytes), bytes] {
                assert!(spooling(|_| ()).problem(&bytes).unwrap() == expected);
            }
        }
    }
    let short = arrays::file(1, "'<f8'", false, "(9, 2)", &[0; 80]);
    spooling(|_| ()).refuses(gzip(&short), &["truncated"]);
    spooling(|_| ()).refuses(short, &["truncated"]);
}

#[test]
fn an_array_that_changes_between_passes_is_named() {
    let bytes: Vec<_> = (0..600).map(value).flat_map(f64::to_le_bytes).collect();
    let bytes = arrays::file(1, "'<f8'", false, "(200, 3)", &bytes);
    let engine = Engine::builder().build().unwrap();
    for job in [Job::default(), spooling(|_| ())] {
        let files = [file(&bytes)];
        let design = job.design_of(&files).unwrap();
        files[0]
            .as_file()
            .set_modified(std::time::UNIX_EPOCH)
            .unwrap();
        let name = files[0].path().to_str().unwrap();
        assert_fails(
            design.fit(&engine, &LinearRegression::new()),
            &[name, "changed"],
        );
    }
}

#[test]
fn a_text_that_changes_while_it_is_read_is_refused() {
    let job = Job::default();
    let path = file("a,y\n1,2\n3,4\n");
    let readings = &|columns: &[_]| {
        path.as_file().set_len(8).unwrap();
        (Request::new(&job.options).readings)(columns)
    };
    let request = Request {
        readings,
        ..Request::new(&job.options)
    };
    let table = format::read(
        &Origin::open(path.path()).unwrap(),
        &request,
        &mut Spool::new(0),
    );
    assert_fails(table.map(|table| table.rows()), &["changed"]);
}

#[test]
fn a_pipe_can_be_read_again() {
    let job = Job::default();
    let text = gzip(b"a,y\n$1,2\n$3,4\n");
    let origin = Origin::piped(Cursor::new(text));
    let table = format::read(&origin, &Request::new(&job.options), &mut Spool::new(0)).unwrap();
    assert_eq!(
        table.read(0..2).unwrap(),
        ndarray::array![[1.0, 2.0], [3.0, 4.0]]
    );
}

#[test]
fn several_files_are_one_table_whatever_their_dialects() {
    let first = "a,c,y\n1.5,q,1\n2,p,2\n";
    let rows = [
        [1.5, 1.0, 1.0],
        [2.0, 0.0, 2.0],
        [1000.0, 0.0, 3.0],
        [0.5, 1.0, 4.0],
    ];
    for job in [Job::default(), spooling(|_| ())] {
        let read = |second: &str| job.problem_of(&[file(first), file(second)]);
        let second = "C;y;a;\np;3;1.000;\nq;4;0,5;\n";
        assert_eq!(read(second).unwrap(), Problem::new(&["a", "c=q"], &rows));
        assert_fails(
            read("a,d,y\n1,p,1\n"),
            &["differ", "lacks \"c\" and has \"d\""],
        );
        assert_fails(read("a,c,y,z\n1,p,1,1\n"), &["also has \"z\""]);
        assert_fails(read("1,p,1\n2,q,2\n"), &["header"]);
        assert_fails(read("a,c,y\n1 kg,p,1\n"), &["line 2", "unit"]);
        let second = file("y,c,a\n1,p,1\n2,q,oops\n");
        let place = format!("{}, line 3, column 3", second.path().display());
        assert_fails(job.problem_of(&[file(first), second]), &[&place]);
    }
}
