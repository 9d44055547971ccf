//! Which columns are used, and how they are coded.

use super::{Job, Problem, assert_fails, file, names};
use crate::io::limits;

const CARS: &str = "\
name,Net Weight,origin,mpg
alfa,1,usa,10
bravo,2,japan,20
coda,3,usa,30
delta,4,europe,40
echo,,mars,50
fox,6,japan,60
";

/// A table with these cells in its first column, and the row's number as the target.
fn with_column<S: std::fmt::Display>(cells: impl IntoIterator<Item = S>) -> String {
    let rows = cells.into_iter().enumerate();
    let rows = rows.map(|(row, cell)| format!("{cell},{},{row}\n", row % 2));
    "c,a,y\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn categories_are_coded_against_their_first_level_among_the_rows_used() {
    let rows = [
        [1.0, 0.0, 1.0, 10.0],
        [2.0, 1.0, 0.0, 20.0],
        [3.0, 0.0, 1.0, 30.0],
        [4.0, 0.0, 0.0, 40.0],
        [6.0, 1.0, 0.0, 60.0],
    ];
    let expected = Problem::new(&["Net Weight", "origin=japan", "origin=usa"], &rows);
    let job = Job::default();
    job.reads(CARS, &expected.dropped(1));
    job.noted("left out column \"name\": it is text with mostly distinct values");
}

#[test]
fn without_an_intercept_the_first_category_keeps_every_level() {
    let rows = [
        [1.0, 0.0, 0.0, 1.0],
        [0.0, 1.0, 0.0, 2.0],
        [1.0, 0.0, 1.0, 3.0],
        [0.0, 1.0, 1.0, 4.0],
    ];
    let expected = Problem::new(&["c=a", "c=b", "d=q"], &rows);
    Job::with(|job| job.selection.intercept = false)
        .reads("c,d,y\na,p,1\nb,p,2\na,q,3\nb,q,4", &expected);
}

#[test]
fn numbers_are_categories_only_on_request_and_sort_by_size() {
    let rows = [
        [0.0, 1.0, 0.0, 0.0],
        [1.0, 0.0, 1.0, 1.0],
        [0.0, 0.0, 0.0, 2.0],
        [1.0, 0.0, 1.0, 3.0],
    ];
    let job = Job::with(|job| job.selection.categorical = names(&["c"]));
    let expected = Problem::new(&["c=9", "c=10", "a"], &rows);
    job.reads(with_column(["10", "9", "2", "9"]), &expected);
    job.refuses(with_column(0..=limits::MAX_LEVELS), &["more than 4096"]);
}

#[test]
fn columns_are_found_despite_case_and_spaces() {
    let job = |target: &str, features: &[&str]| {
        Job::with(|job| {
            job.selection.targets = names(&[target]);
            job.selection.features = names(features);
        })
    };
    let text = "Net Weight,\"w, dry\",b,B,y\n1,2,3,4,5\n6,7,8,9,\n";
    let rows = [[4.0, 3.0, 2.0, 1.0], [9.0, 8.0, 7.0, 6.0]];
    let expected = Problem::new(&["B", "b", "w, dry"], &rows);
    job(" net_weight", &["B,b", "W, dry"]).reads(text, &expected);
    job("net wieght", &[]).refuses(text, &["Did you mean \"Net Weight\"?"]);
    job("y", &["b,y"]).refuses(text, &["\"y\" is the target"]);
    job("y", &["b,b"]).refuses(text, &["given twice"]);
    job("mpg", &["name"]).refuses(CARS, &["\"name\" can't be used", "distinct"]);
    job("origin", &[]).refuses(CARS, &["line 2, column 3", "must hold numbers"]);
    let twins = Problem::new(&["a", "a.2", "a.1"], &[[1.0, 2.0, 3.0, 4.0]]);
    Job::default()
        .reads("a,a,a.1,y\n1,2,3,4", &twins)
        .noted("is called \"a.2\"");
}

#[test]
fn a_dropped_column_can_hold_anything() {
    let job = Job::with(|job| job.selection.drop = names(&["c"]));
    let expected = Problem::new(&["a"], &[[0.0, 0.0], [1.0, 1.0], [0.0, 2.0], [1.0, 3.0]]);
    job.reads(with_column(["1", "inf", "", "2"]), &expected);
    Job::default()
        .reads(with_column([""; 4]), &expected)
        .noted("no values");
    Job::default()
        .reads(with_column(["k"; 4]), &expected)
        .noted("always \"k\"");
}

#[test]
fn a_stray_word_never_turns_numbers_into_categories() {
    let job = Job::default();
    for stray in ["oops", "#DIV/0!", "1.2.3", "<5", "5-6", "12 kg", "5%"] {
        for at in 0..4 {
            let mut cells = ["1", "0", "1", "0"];
            cells[at] = stray;
            let place = format!("line {}, column 1 (\"c\")", at + 2);
            job.refuses(with_column(cells), &[&place, stray.trim_matches('"')]);
        }
    }
    job.refuses(
        with_column(["low", "low", "low", "1.5", "2"]),
        &["line 2", "low"],
    );
    job.refuses("a,y\n1,2\n3,x\n5,6", &["line 3, column 2"]);
}

#[test]
fn infinity_is_an_error() {
    for infinity in ["inf", "-Inf", "Infinity", "1e999"] {
        let job = Job::default();
        job.refuses(
            with_column(["1", infinity, "2"]),
            &["line 3, column 1", "infinite"],
        );
        job.refuses(
            with_column([infinity; 3]),
            &["line 2, column 1", "infinite"],
        );
    }
}

#[test]
fn levels_spelled_two_ways_are_refused() {
    let job = Job::default();
    for other in ["USA", "usa.", "ｕｓａ"] {
        let text = with_column(["usa", "usa", "usa", other]);
        job.refuses(text, &["line 5, column 1", "line 2", "--categorical"]);
    }
    for cells in [
        ["Q1", "Q2", "Q3"],
        ["1st", "2nd", "3rd"],
        ["A", "A+", "A-"],
        ["A", "B", "1"],
        ["1 low", "2 medium", "3 high"],
        ["2WD", "4WD", "AWD"],
        ["Site 1", "Site 2", "Site 3"],
        ["18-24", "25-64", "65+"],
    ] {
        let design = job.design(with_column(cells.repeat(2))).unwrap();
        assert_eq!(design.schema().inputs[0].features().len(), 2);
    }
}

#[test]
fn text_with_very_many_values_is_left_out() {
    for (levels, words) in [(300, "300 values"), (limits::MAX_LEVELS + 1, "thousands")] {
        let job = Job::default();
        let text = with_column((0..3 * levels).map(|row| format!("id{}", row % levels)));
        assert_eq!(Problem::of(&job.design(text).unwrap()).features, ["a"]);
        job.noted(words);
    }
}

#[test]
fn a_target_of_true_and_false_is_one_and_zero() {
    let expected = Problem::new(&["a"], &[[1.0, 1.0], [2.0, 0.0]]).dropped(1);
    Job::default().reads("a,y\n1,TRUE\n2,False\n3,NA", &expected);
}

#[test]
fn labels_line_up_with_the_data_or_are_refused() {
    let read = |data: &str, labels: &str| {
        let labels = file(labels);
        let job = Job::with(|job| job.selection.labels = Some(labels.path().into()));
        job.problem(data).map(|problem| problem.rows)
    };
    let data = "a,b\n1,0\n2,1\n3,0\n";
    let all = [[1.0, 0.0, 1.5], [2.0, 1.0, 2.0], [3.0, 0.0, 3.0]];
    for text in [
        "1.5\n2\n3",
        "y\n1.5\n2\n3\n\n",
        "y\n1,5\n2\n3",
        "y\n1,5\n2,0\n3,0",
        ",y\n0,1.5\n1,2\n2,3",
        "y\n\n1.5\n\n2\n\n3\n",
        "1.5\n\n2\n\n3\n",
    ] {
        assert_eq!(read(data, text).unwrap(), all, "{text:?}");
    }
    for text in [
        "y\n1.5\n\"\"\n3",
        "y\n1.5\n\n3",
        "1.5\n\n3\n",
        ",y\n0,1.5\n,\n2,3",
    ] {
        assert_eq!(read(data, text).unwrap(), [all[0], all[2]], "{text:?}");
    }
    assert_eq!(read(data, "\n2\n3\n").unwrap(), all[1..]);
    assert_eq!(read(data, "1.5\n2\n\n").unwrap(), all[..2]);
    assert_eq!(
        read("a,b\n1,0\n,\n3,0\n", "1.5\n2\n3").unwrap(),
        [all[0], all[2]]
    );
    assert_eq!(read("a,b\n1,0\n2,1\n,\n", "1.5\n2\n3").unwrap(), all[..2]);
    assert_eq!(read("a,b\n1,0\n\n2,1\n3,0\n", "1.5\n\n2\n3").unwrap(), all);
    assert_fails(
        read(data, "1.5\n\n2\n3"),
        &["4 labels (1 of them empty)", "3 rows"],
    );
    assert_fails(read(data, "1\n2\n"), &["2 labels", "3 rows"]);
    assert_fails(read(data, "1 2 3\n"), &["1 row", "3 rows"]);
    assert_fails(read(data, "1\nx\n3\n"), &["line 2"]);
}

#[test]
fn old_indexes_are_left_out_and_columns_that_only_look_like_them_stay() {
    let features = |header: &str, first: [u32; 4]| {
        let extra = header.split(',').count() - 3;
        let row = |(row, label): (usize, &u32)| {
            format!(
                "{}{},{row}\n",
                format!("{label},").repeat(extra + 1),
                row % 2
            )
        };
        let rows: String = first.iter().enumerate().map(row).collect();
        Job::default()
            .problem(format!("{header}\n{rows}"))
            .unwrap()
            .features
    };
    for index in [
        "Unnamed: 0",
        "Unnamed: 0.1,Unnamed: 0",
        ",",
        "...1",
        "X",
        "X.1,X",
        "V1",
        "rownames",
        "level_0,index",
        "__index_level_0__",
    ] {
        assert_eq!(
            features(&format!("{index},age,y"), [7, 0, 2, 3]),
            ["age"],
            "{index}"
        );
    }
    assert_eq!(features("X,Z,Y", [1, 2, 3, 4]), ["X", "Z"]);
    assert_eq!(features("V1,V2,y", [1, 2, 3, 4]), ["V1", "V2"]);
    assert_eq!(features("index,a,y", [100, 103, 104, 109]), ["index", "a"]);
    assert_eq!(features("index,a,y", [1, 2, 2, 4]), ["index", "a"]);
}

#[test]
fn codes_that_look_like_numbers_or_missing_values_stay_apart() {
    let job = Job::with(|job| job.selection.categorical = names(&["c"]));
    let levels = |job: &Job, cells: &[&str]| {
        let design = job.design(with_column(cells.repeat(2))).unwrap();
        design.schema().inputs[0].categories.clone().unwrap().levels
    };
    let codes = [
        "0",
        "00",
        "1",
        "1.0",
        "1e1",
        "9007199254740992",
        "9007199254740993",
    ];
    assert_eq!(levels(&job, &codes), codes);
    assert_eq!(
        levels(&Job::default(), &["01", "1", "A", "B", "C"]),
        ["01", "1", "A", "B", "C"]
    );

    assert_eq!(levels(&job, &["EU", "NA", "SA"]), ["EU", "SA"]);
    job.noted("--keep \"NA\"");
    let job = Job::with(|job| job.options.keep = names(&["NA"]));
    assert_eq!(levels(&job, &["EU", "NA", "SA"]), ["EU", "NA", "SA"]);
    assert_eq!(
        job.problem(with_column(["1", "NA", "2"])).unwrap().dropped,
        1
    );

    // Where numbers are quoted too, quotes say nothing.
    let quoted = "\"c\",\"y\"\n\"EU\",\"1\"\n\"NA\",\"2\"\n\"EU\",\"3\"\n\"SA\",\"4\"\n";
    assert_eq!(Job::default().problem(quoted).unwrap().dropped, 1);
}

#[test]
fn ids_stay_as_they_are_written_and_are_no_input() {
    let ids: Vec<_> = (0..=limits::MAX_LEVELS)
        .map(|row| format!("0{row}"))
        .collect();
    let job = Job::with(|job| {
        job.selection = job.selection.clone().all_inputs_but_id(Some("c".into()));
    });
    let design = job.design(with_column(&ids) + ",1,2\n7,,2\n").unwrap();
    assert_eq!(design.ids(), ids);
    assert_eq!(design.features(), ["a", "y"]);
}
