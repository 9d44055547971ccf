//! What each step of a study reports, as the JSON that the command and Python give.
