//! What `share` tells an owner of the other parties, and what the owner can insist on.

use serde_json::json;

use super::{Study, assert_says};

const PATIENTS: usize = 120;
/// A made-up column has the weights 1, 128, 128², … on so many rows.
const ROWS_PER_COLUMN: usize = 5;
const MADE_UP_COLUMNS: usize = PATIENTS / ROWS_PER_COLUMN;

fn age(row: usize) -> usize {
    18 + row * row % 73
}

fn table(header: &str, line: impl Fn(usize) -> String) -> String {
    let lines = (0..PATIENTS).map(|row| format!("{row},{}\n", line(row)));
    format!("id,{header}\n{}", String::from_iter(lines))
}

impl Study {
    /// The owner a has ages and b has costs. A third owner, `poser`, makes up columns whose products
    /// with the ages spell them out.
    fn with_made_up_columns(poser: &str, columns: usize) -> Self {
        let study = Self::new(3);
        let desk = &study.desk;
        desk.write("a.csv", table("age", |row| age(row).to_string()));
        desk.write("b.csv", table("cost", |row| (row % 17).to_string()));
        let names = Vec::from_iter((0..columns).map(|column| format!("z{column}")));
        let weights = |row: usize| {
            let weight = 128u64.pow((row % ROWS_PER_COLUMN) as u32);
            let cell = |column| weight * u64::from(column == row / ROWS_PER_COLUMN);
            Vec::from_iter((0..columns).map(|column| cell(column).to_string())).join(",")
        };
        desk.write("z.csv", table(&names.join(","), weights));
        study.describe("--id id");
        desk.run(&format!(
            "study describe z.csv --id id --as {poser}.key -o z.json"
        ));
        desk.run(&study.create_line("--owner z.json --split columns --target cost"));
        study
    }
}

#[test]
fn an_analyst_that_poses_as_an_owner_is_named_and_can_be_refused() {
    let study = Study::with_made_up_columns("c", MADE_UP_COLUMNS);
    let desk = &study.desk;
    let share = Study::share_line("a");
    study.refuses(
        &format!("{share} --with b"),
        &["c is an owner that you did not name", "also the analyst"],
    );
    study.refuses(&format!("{share} --with b,c,d"), &["called \"d\""]);

    let risk = [
        "the analyst, c, is also an owner, of 24 columns",
        "about 120 of your 120 rows",
    ];
    let before = desk.list("");
    let dry_run = desk.run(&format!("{share} --dry-run"));
    assert_eq!(desk.list(""), before);
    assert_says(&dry_run.out, &["b (1 column)", "c (24 columns)"]);
    assert_says(&dry_run.out, &risk);
    assert_says(&dry_run.err, &risk);

    for flags in ["", "--with c,b"] {
        let told = desk.json(&format!("{share} {flags}"));
        let others = json!([
            { "name": "b", "columns": 1, "is_analyst": false },
            { "name": "c", "columns": 24, "is_analyst": true },
        ]);
        assert_eq!(told["other_owners"], others);
        assert_says(&told["warnings"].to_string(), &risk);
        assert_eq!(desk.list("out").len(), 3);
    }
}

#[test]
fn a_posing_owner_under_another_key_is_not_trusted() {
    let study = Study::with_made_up_columns("w0", 2);
    let desk = &study.desk;
    // Ages take 7 bits, and three columns of other owners give three sums of 53 bits.
    let honest = desk.json(&Study::share_line("a"));
    assert_eq!(honest["warnings"], json!([]));
    assert_says(&honest["disclosure"].to_string(), &["about 23 of your 120"]);

    std::fs::remove_file(desk.path("b.pub")).unwrap();
    let share = Study::share_line("a");
    assert_says(&desk.run(&share).err, &["b could be the analyst"]);
    study.refuses(&format!("{share} --with b,w0"), &["owner b", "--trust"]);
}

/// Runs a command on a terminal of its own, types the answer, and tells whether it succeeded.
#[cfg(target_os = "linux")]
fn answer_on_terminal(study: &Study, line: &str, answer: &str) -> (bool, String) {
    use std::io::Write;
    use std::process::{Command, Stdio};

    let line = format!("'{}' {line}", env!("CARGO_BIN_EXE_apcc"));
    let mut script = Command::new("timeout");
    script.args(["60", "script", "--quiet", "--return", "--command", &line]);
    script.arg("/dev/null").current_dir(study.desk.path(""));
    script.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = script.spawn().unwrap();
    writeln!(child.stdin.as_mut().unwrap(), "{answer}").unwrap();
    let output = child.wait_with_output().unwrap();
    let shown = String::from_utf8(output.stdout).unwrap();
    (output.status.success(), shown)
}

#[cfg(target_os = "linux")]
#[test]
fn on_a_terminal_the_owner_is_asked() {
    let study = Study::with_made_up_columns("c", MADE_UP_COLUMNS);
    for (answer, agrees) in [("", false), ("no", false), ("y", true)] {
        let (succeeded, shown) = answer_on_terminal(&study, &Study::share_line("a"), answer);
        assert_says(&shown, &["c (24 columns)", "[y/N]"]);
        assert_eq!(succeeded, agrees, "{shown}");
        assert_eq!(study.desk.path("out").exists(), agrees);
    }
}

#[test]
fn an_owner_hears_of_lifted_guards_and_of_a_column_that_names_its_site() {
    let study = Study::new(3);
    let desk = &study.desk;
    for site in ["a", "b"] {
        let line = |row| format!("{},at-{site}", age(row));
        desk.write(&format!("{site}.csv"), table("age,site", line));
    }
    let statement = |split: &str| {
        desk.run(&study.create_line(split));
        desk.run(&format!("{} --dry-run", Study::share_line("a")))
    };
    let by_rows = "--split rows --target age";
    let by_columns = "--split columns --target a.age";
    study.describe("--id id");
    assert_says(&statement(by_rows).err, &["\"site\" names your site"]);
    assert!(!statement(by_columns).out.contains("lifted"));

    desk.run("study describe b.csv --id id --min-count 0 --as b.key -o b.json");
    assert_says(&statement(by_rows).out, &["b has lifted its guards"]);
    assert_says(&statement(by_columns).err, &["b has lifted its guards"]);

    study.describe("--id id --drop site");
    assert_eq!(statement(by_rows).err, "");
    desk.run(&study.create_line(by_rows).replace("c.pub", "b.pub"));
    let alone = desk.run(&Study::share_line("a"));
    assert_says(&alone.err, &["the analyst, b, is the only other owner"]);
}
