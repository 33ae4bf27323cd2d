//! The library as another program would use it.

mod sources;
mod spellings;
