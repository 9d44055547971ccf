//! An owner's run: the one set of shares that it makes of its table for one study.
//!
//! A share is the owner's values under random masks, and each mask is drawn from a seed.
//!
//! If owners could each make two runs, different workers could be given different combinations of
//! them, and the results would show the analyst more than the Gram matrix. No worker could notice.
//! So the masks' seeds are derived from the owner's secret key, and sharing again gives the same run.
//!
//! The same mask on two different values would show their difference. The derivation therefore
//! takes in everything that decides what a mask covers:
//!
//! | input | what it fixes |
//! |---|---|
//! | the study's digest | the parties, the rows, the columns, the precision and the layout |
//! | the hashes of the values | the table. They are secret, so a stolen key alone gives no mask |
//! | the columns' centres and scales, or the owner's sums | any rounding that differs between machines |
//! | [`DERIVATION`] | the format of a share, and how values are rounded and encoded |

use super::table::Table;
use super::terms::Study;
use crate::field::{Prime, Seed};
use crate::keys::Key;
use crate::study::files::document::{hmac_sha256, private_digest, sha256};

/// The length of a run's name.
pub(crate) const RUN_BYTES: usize = 16;
/// Any change to what a share holds for a given table needs a new label here. A test compares
/// shares with stored ones, so that such a change can't go unnoticed. A study has one round of
/// sharing, and any further round would need masks of its own.
const DERIVATION: &str = "apcc study run: format 1, round 1";

/// The secret from which a run's name and all its seeds follow.
pub(crate) struct Run([u8; 32]);

impl Run {
    /// `computed` has the bytes of the owner's scales, or in a study by rows those of its sums.
    pub(crate) fn new(study: &Study, key: &Key, table: &Table, computed: &[u8]) -> Self {
        let inputs = [study.digest, sha256(table.value_hashes()), sha256(computed)];
        Self(private_digest(key, DERIVATION, inputs.as_flattened()))
    }

    /// The public name by which workers and the analyst tell runs apart.
    pub(crate) fn name(&self) -> Vec<u8> {
        self.derive("name")[..RUN_BYTES].to_vec()
    }

    /// The seed of one of the masks that cover a piece, which is a range of the rows.
    pub(crate) fn block_seed(&self, piece: usize, prime: Prime, mask: usize) -> Seed {
        Seed::from_bytes(self.derive(&format!("block {piece} {} {mask}", prime.value())))
    }

    /// The seed of one of the masks that cover the lower triangle of a Gram matrix: the owner's own
    /// in a study by rows, and the workers' results in a study by columns.
    pub(crate) fn triangle_seed(&self, prime: Prime, mask: usize) -> Seed {
        Seed::from_bytes(self.derive(&format!("triangle {} {mask}", prime.value())))
    }

    fn derive(&self, label: &str) -> [u8; 32] {
        hmac_sha256(&self.0, label.as_bytes())
    }
}
