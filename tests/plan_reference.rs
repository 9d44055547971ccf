//! The delays that the paper's authors saved, read from the folder in `APCC_REFERENCE_DATA`.

use apcc::Scheme;
use apcc::plan::{Method, Plan, Planner};

fn read(name: &str) -> String {
    let folder = std::env::var_os("APCC_REFERENCE_DATA").expect("APCC_REFERENCE_DATA is not set");
    std::fs::read_to_string(std::path::Path::new(&folder).join(name)).unwrap()
}

/// The planner for a text of workers, colluders and degree.
fn planner<'a>(numbers: impl Iterator<Item = &'a str>) -> Planner {
    let numbers: Vec<usize> = numbers.map(|text| text.trim().parse().unwrap()).collect();
    Planner::new(numbers[0], numbers[1], numbers[2])
}

#[track_caller]
fn assert_reproduces(plan: &Plan, published: &str) {
    let millis = 1e3 * plan.simulate(3000, 1).unwrap().mean();
    let miss = millis / published.parse::<f64>().unwrap() - 1.0;
    assert!(
        miss.abs() < 0.015,
        "{millis} ms and not {published} for {plan:?}"
    );
}

#[test]
#[ignore = "needs the reference data"]
fn reference_partitions_have_their_published_delays_and_come_from_mvd() {
    let text = read("published-delays.csv");
    let rows: Vec<Vec<&str>> = text
        .lines()
        .skip(1)
        .map(|row| row.split(',').collect())
        .collect();
    assert!(rows.len() >= 12);
    for row in rows {
        let cancel: bool = row[3].parse().unwrap();
        let planner = planner(row[..3].iter().copied()).cancel(cancel);
        let partition: Vec<usize> = row[4]
            .split(' ')
            .map(|size| size.parse().unwrap())
            .collect();
        let published = planner.partition(&partition).unwrap();
        assert_reproduces(&published, row[5]);

        // At 500 workers the authors planned without cancellation in both cases.
        let planner = planner
            .cancel(cancel && row[0] != "500")
            .method(Method::Mvd);
        let ours = planner
            .sets(partition.len())
            .blocks(published.blocks())
            .plan();
        assert_eq!(ours.unwrap().partition(), partition);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn reference_minima_are_found_again() {
    let mut checked = 0;
    for line in read("SOURCES.md").lines() {
        let cells: Vec<&str> = line.split('|').map(str::trim).collect();
        if cells.len() != 9 || !cells[1].starts_with(|c: char| c.is_ascii_digit()) {
            continue;
        }
        let approximate = cells[1].starts_with("500");
        let planner = || planner(cells[1].split(','));
        let mvd = || planner().sets(16).method(Method::Mvd);
        let mut columns = vec![
            planner().scheme(if approximate {
                Scheme::Bacc
            } else {
                Scheme::Lcc
            }),
            planner().scheme(Scheme::LccMmc).sets(4),
            planner().scheme(Scheme::LccMmc).sets(16),
            mvd().cancel(false),
        ];
        // The approximate row's last figure is of a partition planned without cancellation, and is
        // among the published partitions.
        columns.extend((!approximate).then(mvd));
        for (planner, published) in columns.iter().zip(&cells[2..]) {
            if !published.is_empty() {
                assert_reproduces(&planner.plan().unwrap(), published);
                checked += 1;
            }
        }
    }
    assert_eq!(checked, 13);
}
