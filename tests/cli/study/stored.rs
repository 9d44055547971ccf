//! Files of each format version, which every later release must take.

use super::super::{Desk, assert_says};
use super::assert_same_fit;

#[test]
fn stored_results_decode_and_stored_shares_combine_with_fresh_ones() {
    for (split, workers) in [("columns", "abcde"), ("rows", "abc")] {
        let desk = Desk::with_fixtures("study-v1");
        let pooled = desk.json("fit pooled.csv --target cost");
        let results = String::from_iter(workers.chars().map(|it| format!("{split}-{it}.result ")));
        let fit = format!("study fit {split}.json {results} --as c.key");
        assert_same_fit(&desk.json(&fit), &pooled);

        desk.run(&format!(
            "study share {split}.json {split}-b.csv --as b.key --trust . -o ."
        ));
        let work = |it: char| {
            let shares = format!("{split}-a-to-{it}.share b-to-{it}.share");
            format!("study work {split}.json {shares} --as {it}.key -o {split}-{it}.result")
        };
        desk.refuses(&work('c'), &["already combined"]);
        std::fs::remove_file(desk.path("c.runs")).unwrap();
        workers.chars().for_each(|it| drop(desk.run(&work(it))));
        assert_same_fit(&desk.json(&fit), &pooled);

        desk.run(&format!(
            "study create --split {split} --owner {split}-a.json --owner {split}-b.json --worker a.pub \
             --worker b.pub --worker c.pub --analyst c.pub --target cost -o new.json"
        ));
    }
}

#[test]
fn a_key_of_the_first_format_starts_a_ledger_with_a_warning() {
    let desk = Desk::with_fixtures("study-v1");
    desk.run("study share rows.json rows-b.csv --as b.key --trust . -o .");
    let work = "study work rows.json rows-a-to-a.share b-to-a.share --as a.key -o a.result";
    assert_says(&desk.run(work).err, &["had no ledger"]);
    assert!(!desk.run(work).err.contains("had no ledger"));
}

/// If this fails, shares have changed under the same masks. The derivation of runs then needs a
/// new label, or an owner who shares before and after an upgrade would give its data away.
#[test]
fn stored_keys_with_ledgers_make_the_stored_shares_again() {
    for split in ["columns", "rows"] {
        let desk = Desk::with_fixtures("study-v2");
        for it in ["f", "g"] {
            desk.run(&format!(
                "study share {split}.json {it}.csv --as {it}.key --trust . -o ."
            ));
        }
        // The stored ledger has the result's digest, and lets only the very same result pass.
        let ledger = || std::fs::read(desk.path("h.runs")).unwrap();
        let stored_ledger = ledger();
        desk.run(&format!(
            "study work {split}.json f-to-h.share g-to-h.share --as h.key -o h.result"
        ));
        assert!(ledger() == stored_ledger);
        desk.run(&format!(
            "study fit {split}.json {split}-f.result {split}-g.result h.result --as h.key"
        ));
    }
}

#[test]
fn a_stored_record_of_shared_rows_still_tells_of_one_more_row() {
    let desk = Desk::with_fixtures("study-v2");
    let table = std::fs::read_to_string(desk.path("f.csv")).unwrap();
    desk.write("f.csv", table + "5,8\n");
    for it in ["f", "g"] {
        desk.run(&format!(
            "study describe {it}.csv --as {it}.key -o {it}.json"
        ));
    }
    desk.run(
        "study create --split rows --owner f.json --owner g.json --worker f.pub --worker g.pub \
         --analyst h.pub --target y -o new.json",
    );
    let share = desk.run("study share new.json f.csv --as f.key --trust . --dry-run");
    assert_says(&share.err, &["differ in about 1 row."]);
}
