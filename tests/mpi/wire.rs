//! What crosses the master's link, and what the workers' hosts are told.

use std::collections::HashSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use serde_json::Value;

use super::hosts::{self, Hosts};
use super::job::{fit, send, simulate};

const NAMES: [&str; 3] = ["patients", "dosage", "recovery_days"];
/// The residues that fill whole bytes, and those bytes.
const GROUP: usize = 8;
type Packed = [u8; 13];

/// What a job sent from host 0.
struct Overheard {
    run: Value,
    capture: Vec<u8>,
    /// Samples of the shares that `--dump-shares` recorded, as they would be packed.
    samples: HashSet<Packed>,
}

impl Overheard {
    fn samples_found(&self) -> usize {
        let parts = self.capture.array_windows();
        HashSet::<&Packed>::from_iter(parts.filter(|part| self.samples.contains(*part))).len()
    }
}

fn overhear(flags: &str) -> Overheard {
    let hosts = Hosts::new(5);
    let [table, shares, capture] =
        ["patients.csv", "shares", "capture"].map(|it| hosts.folder.join(it));
    let rows = (0..20_000).map(|row| format!("{},{}\n", row % 97, row * row % 1009));
    fs::write(
        &table,
        format!("dosage,recovery_days\n{}", String::from_iter(rows)),
    )
    .unwrap();

    let mut listener = hosts.on(0);
    listener.args("tcpdump -n -i e0 -Q out -B 32768 --immediate-mode -Z root -w".split(' '));
    let mut listener = listener
        .arg(&capture)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut said = BufReader::new(listener.stderr.take().unwrap()).lines();
    assert!(said.any(|line| line.unwrap().contains("listening on e0")));

    let flags = format!("--target recovery_days --inject-delays 1 --shift 2 --rate 1000 {flags}");
    let mut command = fit(&table, &flags);
    let mut job = hosts.launch("", command.arg("--dump-shares").arg(&shares));
    job.wait_for_work();
    let processes = job.processes();
    let knows = |told: &str| NAMES.iter().any(|name| told.contains(name));
    let knowing = processes.iter().filter(|it| knows(&it.told));
    // Only `apcc launch` itself and the master: no worker, no daemon, and not the launcher.
    let mut ranks = Vec::from_iter(knowing.map(|it| it.rank));
    ranks.sort();
    assert_eq!(ranks, [None, Some(0)]);
    assert!((1..5).all(|rank| processes.iter().any(|it| it.rank == Some(rank))));
    let run = job.end().assert_gives(&simulate(&table, "--workers 4"));

    send(libc::SIGINT, listener.id() as i32);
    listener.wait().unwrap();
    let capture = fs::read(capture).unwrap();
    assert!(!knows(&String::from_utf8_lossy(&capture)));
    let files = fs::read_dir(shares).unwrap();
    Overheard {
        run,
        capture,
        samples: files
            .flat_map(|file| samples_of(&file.unwrap().path()))
            .collect(),
    }
}

/// Every hundredth group of a file's residues, as 13-bit numbers in two's complement.
fn samples_of(file: &Path) -> Vec<Packed> {
    let name = file.file_stem().unwrap().to_str().unwrap();
    let modulus: i16 = name.rsplit_once('p').unwrap().1.parse().unwrap();
    let array = npyz::NpyFile::new(fs::File::open(file).map(BufReader::new).unwrap());
    let residues: Vec<i16> = array.unwrap().into_vec().unwrap();
    let pack = |group: &[i16]| {
        let centred = |residue: i16| residue - modulus * i16::from(residue > modulus / 2);
        let push = |bits: u128, &residue| bits << 13 | (centred(residue) & 0x1fff) as u128;
        let bytes = group.iter().rev().fold(0, push).to_le_bytes();
        *bytes.first_chunk().unwrap()
    };
    residues
        .chunks_exact(GROUP)
        .step_by(100)
        .map(pack)
        .collect()
}

#[test]
fn a_capture_holds_no_share_and_no_worker_is_told_a_name() {
    if !hosts::are_allowed() {
        return;
    }
    let sealed = overhear("");
    let open = overhear("--no-encrypt");
    assert_eq!(
        (sealed.samples_found(), &sealed.run["encrypted"]),
        (0, &true.into())
    );
    // The same search does find them in the clear, but for the one in four that travels as a seed.
    let found = open.samples_found() as f64 / open.samples.len() as f64;
    assert!((0.45..=0.75).contains(&found), "{found}");
    assert_eq!(open.run["encrypted"], false);

    for Overheard { run, capture, .. } in [sealed, open] {
        // The capture has the heads of all packets too, and the launcher's own traffic.
        let part = run["bytes_sent"].as_f64().unwrap() / capture.len() as f64;
        assert!((0.75..1.0).contains(&part), "{part}");
    }
}
