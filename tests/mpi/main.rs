//! Jobs of real processes: on shared memory, on loopback, and on hosts made of network namespaces.
//!
//! `runs` needs Open MPI 4. The others take whichever library the build is linked with.

#![cfg(feature = "cli")]

#[cfg(all(feature = "mpi", target_os = "linux"))]
mod checks;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod faults;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod hosts;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod job;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod launch;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod runs;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod wire;

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_how_to_get_it() {
    for words in [
        "fit homes.csv --transport mpi",
        "launch -n 3 -- fit homes.csv",
    ] {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_apcc"))
            .args(words.split(' '))
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1));
        for words in ["--features mpi", "libopenmpi-dev"] {
            assert!(said.contains(words), "{said}");
        }
    }
}
