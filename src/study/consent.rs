//! An owner's checks that the parties of a study are those whom it means to work with.
//!
//! The analyst writes the study file, and could list keys of its own under any names. So the owner
//! compares them with trusted keys, which it got from their holders.

use std::collections::BTreeSet;

use super::error::{Result, refuse, require};
use super::terms::Study;
use crate::io::names::list;
use crate::keys::PublicKey;
use crate::setting::Setting;

/// Fails unless the keys of all workers and of the analyst are trusted.
pub(crate) fn check_recipients(study: &Study, trusted: &[PublicKey]) -> Result<()> {
    for worker in study.workers() {
        check_key(worker, "worker", trusted)?;
    }
    check_key(study.analyst(), "analyst", trusted)
}

/// Fails unless the owners beside this `owner` have exactly the `expected` names, and trusted keys.
pub(crate) fn check_other_owners(
    study: &Study,
    owner: usize,
    expected: &[String],
    trusted: &[PublicKey],
) -> Result<()> {
    let mut others = study.owners();
    others.remove(owner);
    let found: BTreeSet<_> = others.iter().map(|key| key.name()).collect();
    let expected: BTreeSet<_> = expected.iter().map(|name| name.trim()).collect();
    let mut differences = Vec::new();
    for name in found.difference(&expected) {
        differences.push(match *name == study.analyst().name() {
            true => format!("{name} is an owner that you did not name, and is also the analyst"),
            false => format!("{name} is an owner that you did not name"),
        });
    }
    if !expected.is_subset(&found) {
        let absent = list(expected.difference(&found));
        differences.push(format!("no other owner is called {absent}"));
    }
    require!(
        differences.is_empty(),
        Guard,
        "the other owners are not those that you agreed to share with: {}. Ask the analyst for a \
         study with the agreed owners, or name exactly these if you accept them: {}",
        differences.join("; "),
        Vec::from_iter(found).join(",")
    );
    (others.into_iter()).try_for_each(|key| check_key(key, "owner", trusted))
}

fn check_key(key: &PublicKey, role: &str, trusted: &[PublicKey]) -> Result<()> {
    let name = key.name();
    if trusted.contains(key) {
        return Ok(());
    }
    if trusted.iter().any(|it| it.name() == name) {
        refuse!(
            Guard,
            "the study has another key for the {role} {name} than the one that you trust. Whoever \
             holds it could act as {name}: ask {name} and the analyst"
        );
    }
    refuse!(
        Guard,
        "the key of the {role} {name} is not among those that you trust. Get {name}.pub from \
         {name}, not from the analyst, and put it among the keys of {}",
        Setting::Trusted
    )
}
