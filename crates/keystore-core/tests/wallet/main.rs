//! The library as a program that depends on it sees it.

mod ada_fixtures;
mod model;
mod support;
