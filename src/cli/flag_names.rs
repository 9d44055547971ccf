//! Makes the library's messages name a setting by its flag, such as `--min-count`, when the command
//! runs. Other callers of the library see the name of the field, such as `min_count`.

use crate::io::names::printable;
use crate::setting::{self, Setting, Value};

/// Makes the library's messages name flags from now on.
pub(crate) fn use_in_messages() {
    setting::spell_with(spell_as_flag);
}

/// Spells a flag with its value, as it can be pasted into a shell.
fn spell_as_flag(setting: Setting, value: Value) -> String {
    let flag = match setting {
        Setting::Dates => "--date".to_owned(),
        Setting::Targets => "--target".to_owned(),
        Setting::Trusted => "--trust".to_owned(),
        Setting::WithOwners => "--with".to_owned(),
        _ => format!("--{}", setting.field().replace('_', "-")),
    };
    let text = match value {
        Value::Unspecified => return flag,
        Value::Word(word) => return format!("{flag} {word}"),
        Value::Text(text) => printable(text),
    };
    // A value that looks like a flag must be joined to its own. Only --missing expects such values.
    let must_be_joined = text.starts_with('-') && setting != Setting::Missing;
    let separator = if must_be_joined { '=' } else { ' ' };
    if text.contains(['$', '`', '\\', '!', '"']) {
        format!("{flag}{separator}'{}'", text.replace('\'', r"'\''"))
    } else {
        format!("{flag}{separator}\"{text}\"")
    }
}
