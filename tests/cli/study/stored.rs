//! Files of format version 1, which every later release must take.

use super::super::Desk;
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
