//! Each refusal names the party and the cause, and leaves no output.

use std::fs;

use serde_json::{Value, json};

use super::{HOMES, Study};

const COLUMNS: &str = "--split columns --target price";

impl Study {
    pub(super) fn of_homes(workers: usize) -> Self {
        let study = Self::new(workers);
        study.split_columns(HOMES, ',', 2, true);
        study.describe("--id id --list-ids");
        study.desk.run(&study.create_line(COLUMNS));
        study
    }

    #[track_caller]
    pub(super) fn refuses(&self, line: &str, words: &[&str]) {
        let files = || {
            let mut names = self.desk.list("");
            names.retain(|name| !name.ends_with(".runs"));
            Vec::from_iter(
                names
                    .into_iter()
                    .map(|it| (fs::read(self.desk.path(&it)).ok(), it)),
            )
        };
        let before = files();
        self.desk.refuses(line, words);
        assert!(files() == before, "a file changed");
    }

    /// The same while a file has undergone a `change`.
    #[track_caller]
    fn refuses_with(&self, file: &str, change: impl Fn(&mut Vec<u8>), line: &str, words: &[&str]) {
        let whole = fs::read(self.desk.path(file)).unwrap();
        let mut changed = whole.clone();
        change(&mut changed);
        self.desk.write(file, changed);
        self.refuses(line, words);
        self.desk.write(file, whole);
    }
}

fn replacing(old: &str, new: &str) -> impl Fn(&mut Vec<u8>) {
    move |bytes| {
        *bytes = String::from_utf8_lossy(bytes)
            .replacen(old, new, 1)
            .into_bytes()
    }
}

fn setting(pointer: &str, value: Value) -> impl Fn(&mut Vec<u8>) {
    move |bytes| {
        let mut document: Value = serde_json::from_slice(bytes).unwrap();
        *document.pointer_mut(pointer).unwrap() = value.clone();
        *bytes = document.to_string().into_bytes();
    }
}

#[test]
fn tables_that_do_not_go_together() {
    let study = Study::of_homes(3);
    let create = study.create_line(COLUMNS);
    let describe = "study describe a.csv --as a.key -o a.json";
    let repeated = replacing("\n004,", "\n005,");
    study.refuses_with(
        "a.csv",
        repeated,
        &format!("{describe} --id id"),
        &["a's", "\"005\" is repeated"],
    );
    study.refuses(&format!("{create} --tolerate 1"), &["needs 4 workers"]);
    study.refuses(&format!("{create} --colluders 0"), &["0 colluders"]);
    study.refuses(&create.replace("w1.pub", "w0.pub"), &["w0", "two workers"]);
    study.refuses(&create.replace("price", "district"), &["holds categories"]);
    study.refuses(
        &create.replace("columns", "rows").replace("price", "area"),
        &["b has", "rooms"],
    );
    study.refuses("study key a", &["never overwritten"]);
    study.describe("--id id");
    study.refuses(&create, &["ids of a and b differ"]);

    // As many rows are left, but they are not the same ones.
    let rows = |gap: usize| {
        String::from_iter((0..30).map(|it| {
            if it == gap {
                "NA\n".into()
            } else {
                format!("{it}\n")
            }
        }))
    };
    study.desk.write("a.csv", format!("area\n{}", rows(3)));
    study.desk.write("b.csv", format!("price\n{}", rows(9)));
    study.describe("");
    study.refuses(&create, &["a left out 1 row", "--id"]);
}

#[test]
fn an_owner_shares_only_what_it_described_and_only_with_keys_that_it_trusts() {
    let study = Study::of_homes(3);
    let share = Study::share_line("a");
    study.refuses_with(
        "a.csv",
        replacing(".5,", ".6,"),
        &share,
        &["a's data has changed", "values"],
    );
    study.refuses_with(
        "a.csv",
        replacing("\n004,", "\n4,"),
        &share,
        &["a's data has changed", "ids"],
    );
    let refuses = |pointer, value, words: &[&str]| {
        study.refuses_with("study.json", setting(pointer, value), &share, words);
    };
    refuses("/owners/0/facts/min_count", json!(0), &["a's", "altered"]);
    refuses("/colluders", json!(0), &["0 colluders"]);
    refuses("/moduli/0", json!(3), &["moduli"]);
    refuses("/version", json!(2), &["newer apcc"]);

    fs::create_dir(study.desk.path("other")).unwrap();
    let key = |name: &str| {
        study.desk.run(&format!("study key other/{name}"));
        fs::read_to_string(study.desk.path(&format!("other/{name}.pub"))).unwrap()
    };
    refuses(
        "/workers/1",
        json!(key("w1")),
        &["another key for the worker w1"],
    );
    refuses("/analyst", json!(key("d")), &["analyst d", "--trust"]);
    refuses(
        "/workers/2",
        json!(key("w").replace(" w ", " ../w ")),
        &["a party's name"],
    );
    study.refuses(
        &share.replace("a.key", "other/d.key"),
        &["d is not an owner"],
    );
}

#[test]
fn guards_hold_for_the_rows_that_are_shared() {
    let study = Study::new(3);
    let table = |rows: usize, cell: fn(usize) -> &'static str| {
        format!(
            "id,x\n{}",
            String::from_iter((0..rows).map(|row| format!("{row},{}\n", cell(row))))
        )
    };
    let describe = "study describe a.csv --as a.key -o a.json --id id";
    study.desk.write(
        "a.csv",
        table(40, |row| if row < 4 { "rare" } else { "usual" }),
    );
    study.refuses(
        describe,
        &["a's column \"x\"", "\"rare\" in 4 rows", "--min-count"],
    );
    study.desk.run(&format!("{describe} --min-count 4"));
    study.desk.write(
        "a.csv",
        table(40, |row| ["1", "2", "3", "4", "0"][row.min(4)]),
    );
    study.refuses(describe, &["all but 4 rows"]);

    study.desk.write(
        "a.csv",
        table(40, |row| if row >= 30 { "late" } else { "early" }),
    );
    for (rows, words) in [(32, "\"late\" in 2 rows"), (5, "5 rows for 2 columns")] {
        study
            .desk
            .write("b.csv", table(rows, |row| ["1", "2", "3"][row % 3]));
        study.describe("--id id --list-ids --min-count 0");
        study.desk.run(&format!("{describe} --list-ids"));
        study
            .desk
            .run(&study.create_line("--split columns --target b.x"));
        study.refuses(&Study::share_line("a"), &[words]);
    }
}

#[test]
fn files_that_are_damaged_misdirected_or_of_other_runs() {
    let study = Study::of_homes(4);
    study.share_and_work();
    let work = Study::work_line(1);
    let fit = Study::fit_line(0..4);
    for (file, line, sender) in [
        ("out/a-to-w1.share", &work, "from a"),
        ("w2.result", &fit, "from w2"),
    ] {
        study.refuses_with(file, |it| it[400] ^= 1, line, &[sender, "altered"]);
        study.refuses_with(
            file,
            |it| it.truncate(it.len() - 1),
            line,
            &[sender, "cut short"],
        );
        study.refuses_with(file, |it| it[50] ^= 1, line, &["an unknown key"]);
        study.refuses_with(
            "study.json",
            setting("/id", json!("0")),
            line,
            &["another study"],
        );
    }
    study.refuses(
        &work.replace("a-to-w1", "a-to-w2"),
        &["from a", "is for w2"],
    );
    study.refuses(
        &work.replace("out/a-to-w1.share", ""),
        &["from a is missing"],
    );
    study.refuses(
        &work.replace("a-to-w1", "b-to-w1"),
        &["second share from b"],
    );
    study.refuses(&work.replace("w1.result", "w1.key"), &["already an input"]);
    study.refuses(&Study::fit_line([0, 3]), &["too few", "w1, w2"]);
    study.refuses(&Study::fit_line([0, 1, 1]), &["w1", "second result"]);
    study.refuses(&fit.replace("c.key", "a.key"), &["a is not the analyst"]);
    study.refuses(
        &fit.replace("w0.result", "out/a-to-w0.share"),
        &["a share, not a result"],
    );
}

#[test]
fn an_owner_and_a_worker_check_every_setting_of_the_study_file() {
    let study = Study::new(3);
    study.split_rows(HOMES, |row, _| row % 2 == 0);
    study.play("", "--split rows --target price");
    let refuses = |pointer, value: Value, words: &[&str]| {
        for line in [Study::share_line("a"), Study::work_line(0)] {
            study.refuses_with("study.json", setting(pointer, value.clone()), &line, words);
        }
    };
    refuses("/precision", json!(95), &["precision of 96 bits"]);
    refuses("/target", json!("district"), &["holds categories"]);
    let levels = "/columns/3/kind/category/levels";
    let invented = json!(["centre", "harbour", "hills", "moon"]);
    refuses(levels, invented, &["a level has no owner"]);
    refuses(levels, json!(["centre", "hills"]), &["not as described"]);

    study.split_columns(HOMES, ',', 2, true);
    study.play("--id id --list-ids", COLUMNS);
    refuses("/block_rows", json!(1000), &["out of range"]);
}

#[test]
fn a_refusal_says_how_to_go_on() {
    let study = Study::of_homes(3);
    study.share_and_work();
    let work = Study::work_line(0);
    study.refuses(
        &Study::fit_line(0..2),
        &["w2", "gone for good", "new study"],
    );
    let without_a = work.replace("out/a-to-w0.share", "");
    study.refuses(&without_a, &["If a has withdrawn", "new study"]);
    study.refuses(&work.replace("w0.key", "x.key"), &["lost key", "new one"]);
    let by_rows = study.create_line("--split rows --target area");
    study.refuses(&by_rows, &["rooms", "--drop"]);
    for own_file in ["w0.runs", "w0.shared"] {
        study.refuses(&work.replace("w0.result", own_file), &["already an input"]);
    }
}

#[test]
fn a_category_with_one_level_counts_as_a_column() {
    let study = Study::new(3);
    let rows = String::from_iter((0..8).map(|row| format!("{row},same,same\n")));
    study.desk.write("a.csv", format!("x,u,v\n{rows}"));
    let describe = "study describe a.csv --as a.key -o a.json";
    study.refuses(describe, &["8 rows for 3 columns"]);
}

#[cfg(unix)]
#[test]
fn secrets_are_for_their_holder_alone() {
    use std::os::unix::fs::PermissionsExt;

    let study = Study::of_homes(3);
    let desk = &study.desk;
    study.share_and_work();
    let inspect = "study inspect study.json out/a-to-w1.share --as w1.key --dump dump";
    assert_eq!(desk.run(inspect).err, "");
    desk.run("fit homes.csv --dump-shares all");
    for file in ["dump/p8191.npy", "all/w0-s0-p8191.npy", "a.shared"] {
        let mode = fs::metadata(desk.path(file)).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{file}");
    }
    fs::set_permissions(desk.path("w1.key"), fs::Permissions::from_mode(0o640)).unwrap();
    super::assert_says(&desk.run(inspect).err, &["warning", "w1.key", "chmod 600"]);
}
