//! The settings that a message can advise the user to change.
//!
//! A program that calls the library knows a setting as a field, such as `min_count`, and a user of
//! the command knows it as a flag. So a message names a [`Setting`], which is spelled as the field,
//! unless the command has called [`spell_with`].

use std::fmt;
use std::sync::OnceLock;

/// A setting of the readers, of the engine or of a study.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Setting {
    Categorical,
    Colluders,
    DateOrder,
    Dates,
    Decimal,
    Delimiter,
    Drop,
    Encoding,
    Features,
    Footer,
    Header,
    Id,
    Keep,
    KeepLevels,
    ListIds,
    MergeLevels,
    MinCount,
    Missing,
    Numeric,
    Precision,
    Skip,
    Targets,
    Tolerate,
    Trusted,
    Unseen,
    WithOwners,
}

/// The value that a message suggests for a setting.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Value<'a> {
    /// The message suggests no particular value.
    Unspecified,
    /// A number or a fixed word, which needs no quotes.
    Word(&'a str),
    /// Text from the user's file, which must be quoted.
    Text(&'a str),
}

/// A function that writes a setting and its value as the user would give them.
type Spelling = fn(Setting, Value) -> String;

static SPELLING: OnceLock<Spelling> = OnceLock::new();

/// Has all later messages of this process spell settings in this way. Only the first call counts.
pub(crate) fn spell_with(spelling: Spelling) {
    SPELLING.get_or_init(|| spelling);
}

fn spell_as_field(setting: Setting, value: Value) -> String {
    let field = setting.field();
    match value {
        // The command takes this as a third decimal mark, and the library has a field for it.
        Value::Word("both") if setting == Setting::Decimal => "`both_decimals`".to_owned(),
        Value::Unspecified => format!("`{field}`"),
        Value::Word(word) => format!("`{field}` set to {word}"),
        Value::Text(text) => format!("`{field}` set to {text:?}"),
    }
}

impl Setting {
    /// Returns the name of the library's field or argument, which is that of the variant in snake case.
    pub(crate) fn field(self) -> String {
        let mut field = String::new();
        for letter in format!("{self:?}").chars() {
            if letter.is_ascii_uppercase() && !field.is_empty() {
                field.push('_');
            }
            field.push(letter.to_ascii_lowercase());
        }
        field
    }

    /// Spells the setting with a number or a fixed word as its value.
    pub(crate) fn with_word(self, word: impl fmt::Display) -> String {
        self.spell(Value::Word(&word.to_string()))
    }

    /// Spells the setting with text from the user's file as its value.
    pub(crate) fn with_text(self, text: &str) -> String {
        self.spell(Value::Text(text))
    }

    fn spell(self, value: Value) -> String {
        SPELLING.get().copied().unwrap_or(spell_as_field)(self, value)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spell(Value::Unspecified))
    }
}
