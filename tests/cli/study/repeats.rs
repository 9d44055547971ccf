//! An owner that shares twice: for the same study, and for a second one.

use std::fs;

use super::{HOMES, Study, assert_says};

#[test]
fn two_owners_that_share_twice_give_every_worker_the_same_result() {
    let study = Study::of_homes(4);
    let desk = &study.desk;
    for (folder, threads) in [("first", "1"), ("second", "3")] {
        for owner in ["a", "b"] {
            let line = Study::share_line(owner).replace("-o out", &format!("-o {folder}"));
            let mut share = desk.command(&line);
            let output = share.env("RAYON_NUM_THREADS", threads).output().unwrap();
            assert!(output.status.success());
        }
    }
    let residues = |worker: usize, [of_a, of_b]: [&str; 2]| {
        let line = Study::work_line(worker).replace("out/a", &format!("{of_a}/a"));
        desk.run(&line.replace("out/b", &format!("{of_b}/b")));
        desk.run(&format!(
            "study inspect study.json w{worker}.result --as c.key --dump dump"
        ));
        desk.load::<i16>("dump/p8191.npy").1
    };
    let pairs = [
        ["first", "first"],
        ["first", "second"],
        ["second", "first"],
        ["second", "second"],
    ];
    // Each worker gets another pair, so that no ledger could object.
    let mixed = Vec::from_iter((0..4).map(|worker| residues(worker, pairs[worker])));
    study.assert_pooled_fit("price");
    for (worker, mixed) in mixed.iter().enumerate() {
        assert!(residues(worker, pairs[0]) == *mixed);
    }
}

#[test]
fn an_owner_whose_earlier_run_was_another_does_not_share_again() {
    let study = Study::of_homes(3);
    let share = Study::share_line("a");
    study.desk.run(&share);
    let record = fs::read_to_string(study.desk.path("a.shared")).unwrap();
    let other_run = record.replace("\"run\":\"", "\"run\":\"0");
    study.desk.write("a.shared", other_run);
    study.refuses(&share, &["already shared for this study"]);
}

/// Plays a study on the even and the odd homes, and gives a's warnings in a second study, for which
/// `change` has altered its table and it describes that with these flags.
fn warnings_in_second_study(change: impl Fn(&str) -> String, flags: &str) -> String {
    let study = Study::new(2);
    let desk = &study.desk;
    let create = "--split rows --target price";
    study.split_rows(HOMES, |row, _| row % 2 == 0);
    study.play("", create);
    let table = fs::read_to_string(desk.path("a.csv")).unwrap();
    desk.write("a.csv", change(&table));
    study.describe(flags);
    desk.run(&study.create_line(create));
    desk.json(&Study::share_line("a"))["warnings"].to_string()
}

#[test]
fn a_second_study_on_nearly_the_same_rows_draws_a_warning() {
    let typo = |table: &str| table.replacen(".5,", ".6,", 1);
    let reversed_without_one = |table: &str| {
        let mut lines: Vec<_> = table.lines().collect();
        lines.pop();
        lines[1..].reverse();
        lines.join("\n")
    };
    let near = ["differ in about 1 row.", "subtract"];
    assert_says(&warnings_in_second_study(typo, ""), &near);
    assert_says(&warnings_in_second_study(reversed_without_one, ""), &near);
    let fewer_columns = warnings_in_second_study(typo, "--drop rooms");
    assert_says(&fewer_columns, &["may be nearly the same rows"]);

    let other_homes = |_: &str| {
        let lines = HOMES.lines().enumerate();
        let odd = lines.filter(|(row, _)| *row == 0 || row % 2 == 1);
        Vec::from_iter(odd.map(|it| it.1)).join("\n")
    };
    assert_eq!(warnings_in_second_study(other_homes, ""), "[]");
    assert_eq!(warnings_in_second_study(str::to_owned, ""), "[]");
}

#[test]
fn an_owner_of_columns_is_warned_when_another_owner_changes_its_table() {
    let study = Study::of_homes(3);
    let desk = &study.desk;
    let create = study.create_line("--split columns --target price");
    let share = Study::share_line("b");
    desk.run(&share);
    desk.run(&create);
    assert!(!desk.run(&share).err.contains("earlier study"));

    let table = fs::read_to_string(desk.path("a.csv")).unwrap();
    desk.write("a.csv", table.replacen(".5,", ".6,", 1));
    study.describe("--id id --list-ids");
    desk.run(&create);
    assert_says(&desk.run(&share).err, &["earlier study", "subtract"]);
}
