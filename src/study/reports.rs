//! The JSON that the steps `key`, `create`, `work` and `inspect` of a study report.
//!
//! The command prints these objects under `--json`, and the Python package returns them as
//! dictionaries. They hold names, counts and paths, and nothing secret.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::{Inspection, Key, Proposal, PublicKey, Study};

fn names<'a>(keys: impl IntoIterator<Item = &'a PublicKey>) -> Vec<&'a str> {
    keys.into_iter().map(PublicKey::name).collect()
}

impl Key {
    /// Returns what `apcc study key --json` prints of a key that [`Key::create`] has made: its
    /// name, its fingerprint, and the paths of its three files.
    pub fn creation_json(&self) -> Value {
        // The secret key is the first of these files, and the others differ only in their endings.
        let own_files = self.own_files();
        let path = |extension| own_files[0].with_extension(extension).display().to_string();
        json!({
            "name": self.public().name(),
            "secret": path("key"),
            "public": path("pub"),
            "ledger": path("runs"),
            "fingerprint": self.public().fingerprint(),
        })
    }
}

impl Study {
    /// Returns what `apcc study create --json` prints, once this study has been made from
    /// `proposal` and saved to `output`.
    pub fn creation_json(&self, proposal: &Proposal, output: &Path) -> Value {
        let owners = names(self.owners());
        let mut levels = Map::new();
        for (column, column_levels) in self.levels() {
            levels.insert(column.to_owned(), json!(column_levels));
        }
        let owner_rows = owners.iter().zip(self.row_counts()).map(|(name, rows)| {
            json!({
                "name": name,
                "rows": rows.used,
                "rows_incomplete": rows.incomplete,
                "rows_unmatched": rows.unmatched,
            })
        });
        let owner_rows: Vec<_> = owner_rows.collect();
        json!({
            "study": self.fingerprint(),
            "rows": self.rows(),
            "columns": self.columns(),
            "owners": owners,
            "workers": names(self.workers()),
            "analyst": self.analyst().name(),
            "colluders": self.colluders(),
            "threshold": self.threshold(),
            "levels": levels,
            "owner_rows": owner_rows,
            "output": output.display().to_string(),
            "warnings": proposal.warnings(),
        })
    }

    /// Returns what `apcc study work --json` prints, once [`Study::work`] has written `output`.
    ///
    /// `ledger_warning` is what [`Key::ledger_warning`] gave before the work, since the work itself
    /// starts a missing ledger.
    pub fn work_json(&self, key: &Key, output: &Path, ledger_warning: Option<String>) -> Value {
        let warnings = key.permission_warning().into_iter().chain(ledger_warning);
        json!({
            "worker": key.public().name(),
            "owners": names(self.owners()),
            "output": output.display().to_string(),
            "recipient": self.analyst().name(),
            "warnings": Vec::from_iter(warnings),
        })
    }
}

impl Inspection {
    /// Returns what `apcc study inspect --json` prints.
    pub fn json(&self) -> Value {
        json!({
            "kind": if self.is_result { "result" } else { "share" },
            "sender": self.sender,
            "recipient": self.recipient,
            "moduli": self.moduli,
            "point": self.point,
            "data_points": self.data_points,
            "runs": self.runs,
        })
    }
}
