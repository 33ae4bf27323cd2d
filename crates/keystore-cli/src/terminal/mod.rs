//! What the user reads and answers: output, reports, progress and questions.

pub(crate) mod colon_rows;
pub(crate) mod escape;
pub(crate) mod hints;
pub(crate) mod json;
pub(crate) mod output;
pub(crate) mod progress;
pub(crate) mod question;
pub(crate) mod report;
pub(crate) mod time;
pub(crate) mod tree;
pub(crate) mod usage;
