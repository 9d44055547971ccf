//! Jobs of real processes under Open MPI, on shared memory and on loopback.

#![cfg(feature = "cli")]

#[cfg(all(feature = "mpi", target_os = "linux"))]
mod job;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod runs;

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_how_to_get_it() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_apcc"))
        .args(["fit", "homes.csv", "--transport", "mpi"])
        .output()
        .unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
    for words in ["--features mpi", "libopenmpi-dev"] {
        assert!(said.contains(words), "{said}");
    }
}
